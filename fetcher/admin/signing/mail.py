"""Mailing a request for an endorsement."""

from __future__ import annotations

import os
import re
import smtplib
import ssl
from email.message import EmailMessage
from email.utils import formatdate, make_msgid

from fetcher.client.config import Smtp
from fetcher.errors import NetworkError, UsageError
from fetcher.limits import LIMITS


def check_address(address: str) -> str:
    """One plain address, which cannot add a header or a recipient."""
    if not re.fullmatch(r"[\w.+%'-]+@[\w.-]+", address, re.ASCII):
        raise UsageError(f"{address!r} is not one plain e-mail address")
    return address


def send(smtp: Smtp, recipient: str, subject: str, text: str) -> None:
    message = EmailMessage()
    message["From"], message["To"], message["Subject"] = check_address(smtp.sender), check_address(recipient), subject
    message["Date"], message["Message-ID"] = formatdate(), make_msgid(domain=smtp.sender.partition("@")[2])
    message.set_content(text, cte="7bit" if text.isascii() and len(text) < 5000 else None)
    try:
        context = ssl.create_default_context()
        if smtp.security == "tls":
            server: smtplib.SMTP = smtplib.SMTP_SSL(smtp.host, smtp.port, timeout=LIMITS.stall_time, context=context)
        else:
            server = smtplib.SMTP(smtp.host, smtp.port, timeout=LIMITS.stall_time)
        with server:
            if smtp.security == "starttls":
                server.starttls(context=context)
            if smtp.username:
                server.login(smtp.username, os.environ.get("ASFETCH_SMTP_PASSWORD", ""))
            server.send_message(message)
    except (OSError, OverflowError) as error:
        hint = "the request stands: send the link yourself"
        raise NetworkError(f"cannot mail {recipient} through {smtp.host}: {error}", hint) from None

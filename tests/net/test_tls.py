import shutil
import ssl
import subprocess
from datetime import datetime

import pytest
import trustme

from tests.support.hosted import Hosted


@pytest.fixture
def file(user, new_site):
    return Hosted(user, new_site(tls=True))


@pytest.fixture
def other_ca(tmp_path):
    trustme.CA().cert_pem.write_to_path(tmp_path / "other.pem")
    return str(tmp_path / "other.pem")


def test_an_unknown_authority_is_refused_with_advice(file):
    file.refused(3, says="not trusted").expect(3, "--cacert")
    assert file.site.requests == []


@pytest.mark.parametrize("variable", ["SSL_CERT_FILE", "CURL_CA_BUNDLE"])
def test_a_company_authority_in_the_environment(file, ca_file, variable):
    file.arrives(env={variable: ca_file})


@pytest.mark.needs("openssl")
def test_a_company_authority_in_a_folder(file, ca_file, other_ca, tmp_path):
    folder = tmp_path / "certificates"
    folder.mkdir()
    shutil.copy(ca_file, folder)
    subprocess.run(["openssl", "rehash", folder], check=True)
    file.arrives(env={"SSL_CERT_DIR": str(folder)})
    file.arrives(env={"SSL_CERT_DIR": str(folder), "SSL_CERT_FILE": other_ca})
    file.arrives("--capath", folder)


def test_cacert_replaces_the_environment(file, ca_file, other_ca):
    file.arrives("--cacert", ca_file, env={"SSL_CERT_FILE": other_ca})
    file.refused(3, "--cacert", other_ca, env={"SSL_CERT_FILE": ca_file}, says="not trusted")


def test_authorities_that_cannot_be_loaded_are_a_usage_error(file, tmp_path):
    file.refused(2, "--cacert", tmp_path / "absent", says="cannot load CA certificates")
    file.refused(2, "--cacert", __file__, says="cannot load CA certificates")


@pytest.mark.parametrize(
    ("name", "validity"),
    [("other.test", {}), ("127.0.0.1", {"not_before": datetime(2001, 1, 1), "not_after": datetime(2002, 1, 1)})],
    ids=["another name", "expired"],
)
def test_a_wrong_certificate_from_a_known_authority_is_refused(file, authority, ca_file, name, validity):
    authority.issue_cert(name, **validity).configure_cert(file.site.tls)
    file.refused(3, "--cacert", ca_file, says="not trusted")


def test_tls_can_be_narrowed_and_never_weakened(file, ca_file):
    file.site.tls.maximum_version = ssl.TLSVersion.TLSv1_2
    file.arrives("--cacert", ca_file, "--ciphers", "TLS_AES_128_GCM_SHA256:ECDHE-ECDSA-AES128-GCM-SHA256")
    file.refused(3, "--cacert", ca_file, "--tlsv1.3", says="handshake")
    file.refused(2, "--cacert", ca_file, "--ciphers", "aNULL", says="no cipher that is safe")

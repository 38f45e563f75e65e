"""`python -m fetcher.cli.admin` is `asfetch-admin`."""

from fetcher.cli.admin.main import main

raise SystemExit(main())

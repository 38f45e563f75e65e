"""`python -m fetcher` is `asfetch`."""

from fetcher.cli.main import main

raise SystemExit(main())

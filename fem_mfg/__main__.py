"""`python -m fem_mfg` is the `fem-mfg` command."""

from fem_mfg.cli import main

if __name__ == "__main__":
    raise SystemExit(main())

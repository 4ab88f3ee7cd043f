"""`python -m GammaPlanLib` is the same as `gammaplan`."""

from GammaPlanLib.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())

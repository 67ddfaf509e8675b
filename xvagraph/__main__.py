"""`python -m xvagraph` is the `xvagraph` command."""

from xvagraph.pipelines._cli import main

if __name__ == "__main__":
    main()

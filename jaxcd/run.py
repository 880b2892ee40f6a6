"""The command line: `python -m jaxcd.run graph=regular degree=8,12 rule=sgs,su --multirun`."""

from jaxcd.cli import reporter
from jaxcd.cli.main import main

if __name__ == "__main__":
    with reporter.second_process():
        main()

"""The arguments with which `compare`, `study` and `aggregate` write a report."""

import argparse

from experiments.display.figures import FORMATS
from experiments.report.page import Destination
from ghp_env import InputError


def add_report_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--report", metavar="FILE.html", help="write one self-contained web page")
    parser.add_argument("--figures", metavar="FOLDER", help="write the report's plots as files")
    parser.add_argument("--format", choices=FORMATS, help="of those files (default png)")


def report_destination(arguments: argparse.Namespace) -> Destination:
    if arguments.format and arguments.figures is None:
        raise InputError("--format is for the plots' files. Add --figures FOLDER.")
    return Destination(arguments.report, arguments.figures, arguments.format or "png")

import argparse

from experiments.commands.options import Output, finished
from experiments.display.figures import FORMATS, save_figure
from experiments.reproduce import plots, tables, tree
from ghp_env.files import make_folder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        default="out/reproduce",
        metavar="FOLDER",
        help="for the pictures (default %(default)s)",
    )
    parser.add_argument("--format", default="png", choices=FORMATS, help="of the pictures")


def run(arguments: argparse.Namespace) -> Output:
    folder = make_folder(arguments.out)
    cases, sfo = tables.six_cases(), tables.table_7()
    figures = {
        "costs": plots.cost_figure(cases),
        "times": plots.time_figure(cases),
        "toy-tree": tree.tree_figure(),
    }
    pictures = [str(folder / f"{name}.{arguments.format}") for name in figures]
    document = {"cases": cases, "table7": sfo, "notes": list(tables.DEVIATIONS)}
    text = tables.describe(cases, sfo)
    with finished((document | {"pictures": []}, text)):
        for figure, path in zip(figures.values(), pictures, strict=True):
            save_figure(figure, path)
    return document | {"pictures": pictures}, f"{text}\n\nPictures: {', '.join(pictures)}"

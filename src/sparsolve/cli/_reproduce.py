"""The command `reproduce`."""

from argparse import Namespace

from sparsolve import reproduce
from sparsolve.cli._console import Console, Exit


def run(options: Namespace, console: Console) -> Exit:
    names = reproduce.NAMES if "all" in options.names else tuple(dict.fromkeys(options.names))
    records = []
    with console.bar(len(names), "experiment") as bar:
        for name in names:
            with console.about(name):
                record = reproduce.run(name, options.out, scale=options.scale, seed=options.seed)
            records.append(record)
            console.say(str(record))
            if not record.matches:
                console.error(f"does not match; see {record.files[-1]}", name)
            bar.update()
    matches = all(record.matches for record in records)
    console.record({"matches": matches, "records": [record.to_dict() for record in records]})
    return Exit.OK if matches else Exit.MISMATCH

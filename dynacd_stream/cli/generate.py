"""`dynacd generate`."""

from pathlib import Path
from typing import Any

import click

from dynacd_stream.cli.output import progress, say
from dynacd_stream.core.errors import InputError
from dynacd_stream.core.text import counted


@click.command(context_settings={"show_default": True})
@click.argument("folder", type=click.Path(path_type=Path, file_okay=False))
@click.option("--nodes", "n_nodes", type=click.IntRange(2, 2**30), default=300, help="N.")
@click.option("-k", "--n-communities", default=8, help="K; they are equal and unmixed.")
@click.option("--degree", "mean_degree", default=8.0, help="Mean out-degree in snapshot 0.")
@click.option("--steps", "n_steps", default=20, help="T, the snapshots after the first.")
@click.option("--anomaly-density", default=0.1, help="ρ_a, the anomalous share of its edges.")
@click.option("--beta", default=0.2, help="The chance that a regular edge vanishes in a step.")
@click.option("--pi", default=0.2, help="The rate of an anomalous edge in snapshot 0.")
@click.option("--phi", default=0.2, help="The chance that an anomalous edge vanishes in a step.")
@click.option("--ell", default=0.2, help="An anomalous edge appears at the rate φ·ℓ.")
@click.option("--mixing", default=0.0, help="The share of regular edges that ignore communities.")
@click.option("--degree-tail", type=float, help="Pareto index of uneven degrees, such as 2.5.")
@click.option("--directed/--undirected", default=True, help="Undirected edges go in both ways.")
@click.option("--seed", default=0, help="The same seed gives the same files.")
def generate(folder: Path, **recipe: Any) -> None:
    """Draw a network from the paper's model, and write one dump for each snapshot into FOLDER.

    The ground truth goes beside it, in FOLDER.truth, so that FOLDER holds nothing but dumps.

    \b
    dynacd generate net --nodes 1000 --anomaly-density 0.05
    dynacd fit net -k 8
    """
    import numpy as np
    import polars as pl

    from dynacd_stream.core.arrays import among
    from dynacd_stream.core.keys import edge_ends, pack_edge, pair_ends, pair_of
    from dynacd_stream.model.generator import Recipe, SyntheticNetwork

    truth = Path(f"{folder if folder.name not in ('', '..') else folder.resolve()}.truth")
    for place in (folder, truth):
        if place.exists() and any(place.iterdir()):
            raise InputError(f"{place}: is not empty; name a new folder")
    network = SyntheticNetwork(Recipe(**recipe))
    for place in (folder, truth):
        place.mkdir(parents=True, exist_ok=True)

    def write(path: Path, **columns: Any) -> None:
        with path.open("wb") as file:
            pl.DataFrame(columns).write_csv(file)

    steps, linked = network.recipe.n_steps, np.zeros(len(network.anomalous), bool)
    with progress("Generating", steps + 1) as tick:
        for t, edges in enumerate(network.snapshots()):
            linked |= among(network.anomalous, pair_of(edges))
            # Listed both ways, a network is read back as undirected with no flag.
            if not network.recipe.directed:
                edges = np.concatenate([edges, pack_edge(pair_of(edges), True)])
            source, target = edge_ends(edges)
            write(folder / f"t{t:0{len(str(steps))}}.csv", source=source, target=target)
            tick()
    source, target = pair_ends(network.anomalous)
    write(truth / "anomalies.csv", source=source, target=target, linked=linked)
    nodes = np.arange(network.recipe.n_nodes)
    write(truth / "communities.csv", node=nodes, community=network.communities)
    say(
        f"Wrote {counted(steps + 1, 'dump')} to {folder}, and the ground truth to {truth}: "
        f"{counted(len(linked), 'anomalous pair')}, of which {linked.sum():,} ever link."
    )

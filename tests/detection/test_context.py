"""The evidence of context, on a small network whose habits are plain."""

import random

import numpy as np
import polars as pl
import pytest

from dynacd_stream.core.arrays import NO_KEYS
from dynacd_stream.core.edge_details import NumberedDetails
from dynacd_stream.core.edge_summing import summarise_rows
from dynacd_stream.core.keys import each_edge_key
from dynacd_stream.core.reduced import Rows
from dynacd_stream.detection.context import weigh_context

DESKS, WEB, SSH, DAYS = range(40), range(40, 60), 60, 12
NODES = np.arange(61)
COLUMNS = ("port", "user", "src_port")


def weighed(*extra, columns=COLUMNS, directed=True):
    """Desks use their own web server, and each day three visit another. Desk 0 also uses SSH."""
    rng, days = random.Random(0), []
    for day in range(DAYS):
        links = [(desk, WEB[desk % 20], 443) for desk in DESKS] + [(0, SSH, 22)]
        links += [(desk, WEB[(desk + day + 1) % 20], 443) for desk in rng.sample(DESKS[10:], 3)]
        links += extra * (day == DAYS - 1)
        cells = [(str(port), f"user{a}", str(rng.random())) for a, _, port in links]
        cells = [
            [(c, v) for c, v in zip(COLUMNS, row, strict=True) if c in columns] for row in cells
        ]
        codes = {cell: n for n, cell in enumerate({cell for row in cells for cell in row}, 1)}
        schema = {"code": pl.UInt64, "column": pl.String, "value": pl.String}
        texts = pl.DataFrame([(n, *cell) for cell, n in codes.items()], schema, orient="row")
        source, target, _ = np.array(links, np.int32).T
        context = np.array([[codes[cell] for cell in row] for row in cells], np.uint64)
        details = summarise_rows([Rows(source, target, context=context)], NODES, directed, texts)
        days.append(NumberedDetails(details, NODES))
    return weigh_context(dict(enumerate(days)).get, DAYS - 1, NODES % 2, directed, NO_KEYS)


def odds_of(source, target, port, directed=True, **options):
    found = weighed((source, target, port), directed=directed, **options)
    edge = each_edge_key(np.array([source]), np.array([target]), directed)
    return found.of(edge).item(), found.novelty(edge.item())


@pytest.mark.parametrize("directed", [True, False])
def test_a_new_port_is_odd_on_an_old_link(directed):
    odds, novelty = odds_of(1, WEB[1], 22, directed)
    assert odds > 5
    assert str(novelty).startswith("port 22 is new for the link, its source")
    assert odds_of(1, WEB[1], 443, directed) == (0, None)


def test_a_new_link_is_odder_with_a_new_port_and_less_odd_with_the_usual_one():
    (usual, _), (known, _), (unheard_of, novelty) = (odds_of(1, WEB[5], p) for p in (443, 22, 4444))
    assert usual < 0 < known < unheard_of
    assert str(novelty) == "port 4444 is new for the network"


def test_a_visitor_brings_a_new_user_as_a_matter_of_course():
    assert odds_of(1, WEB[5], 443, columns=["user"])[0] <= 0


def test_a_help_desks_next_session_is_more_ordinary_than_a_first_one():
    of_visitors = [odds_of(desk, SSH, 443)[0] for desk in range(10, 20)]
    assert min(of_visitors) < odds_of(1, SSH, 443)[0] - 0.5


def test_a_node_that_is_back_on_an_old_link_brings_nothing_new():
    assert odds_of(SSH, WEB[5], 4444) == (0, None)


def test_a_column_whose_values_never_recur_counts_for_nothing():
    assert not weighed((1, WEB[5], 22), columns=["src_port"]).odds.any()
    assert odds_of(1, WEB[5], 22) == odds_of(1, WEB[5], 22, columns=["port", "user"])

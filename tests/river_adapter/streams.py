from dynacd_stream.core.keys import edge_ends
from dynacd_stream.model.generator import Recipe, SyntheticNetwork


def edge(source, target, time=None):
    return {"source": source, "target": target} | ({} if time is None else {"time": time})


def labelled(n_nodes=60, n_steps=6, anomaly_density=0.03, **recipe):
    """Events among three communities, n % 3 being node n's, and whether each is anomalous."""
    network = SyntheticNetwork(Recipe(n_nodes, 3, 5.0, n_steps, anomaly_density, **recipe))
    anomalous = set(network.anomalous.tolist())
    return [
        (edge(f"n{source}", f"n{target}", time), key >> 1 in anomalous)
        for time, keys in enumerate(network.snapshots())
        for key, source, target in zip(keys.tolist(), *edge_ends(keys), strict=True)
    ]


def events(**recipe):
    return [x for x, _ in labelled(**recipe)]


def taught(model, stream):
    for x in stream:
        model.learn_one(x)
    return model


def replay(model, stream):
    scores = []
    for x in stream:
        scores.append(model.score_one(x))
        model.learn_one(x)
    return scores

import numpy as np

from dynacd_stream.model.communities import Communities
from tests.model.helpers import parameters_of, random_theta


def test_leaders_are_the_first_members_even_among_equals():
    fitted = parameters_of(random_theta(30, 3, 2, full=False, directed=True))
    u, v = np.tile(fitted.u, (2, 1)), np.tile(fitted.v, (2, 1))
    communities = Communities(fitted._replace(u=u, v=v), True)
    weights = (u * v.sum(axis=0) + v * u.sum(axis=0)) * fitted.b.sum(axis=0)
    for k, members in enumerate(communities.members):
        at_home = np.flatnonzero(weights.argmax(axis=1) == k)
        assert members.tolist() == sorted(at_home, key=lambda node, k=k: -weights[node, k])
        assert communities.leaders(k, 3).tolist() == members[:3].tolist()

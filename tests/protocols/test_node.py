import msgpack
import numpy as np
import pytest
from scipy.sparse.csgraph import shortest_path

from gridflock.broker.memory import Conditions, MemoryNetwork
from gridflock.protocols.consensus import metropolis_weights
from gridflock.protocols.messages import Message, Rejected, decode, encode
from gridflock.protocols.node import Node
from gridflock.protocols.spectrum import spectrum


def random_graph(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(2, 25)
    linked = rng.random((size, size)) < rng.choice([0, 0.05, 0.3])
    for node in range(1, size):
        linked[node, rng.integers(max(node - 3, 0), node)] = True
    return (linked | linked.T) & ~np.eye(size, dtype=bool)


def run_everywhere(linked, program, conditions=None):
    network, results = MemoryNetwork(conditions), {}
    for i, row in enumerate(linked):
        node = Node(str(i), map(str, np.flatnonzero(row)), incarnation=i + 1)
        node.start("test", 1, program, lambda value, _, i=i: results.update({i: value}), 0)
        network.attach(node)
    assert network.run(1000, lambda: len(results) == len(linked))
    return [results[i] for i in range(len(linked))]


@pytest.mark.parametrize("seed", range(20))
def test_the_tree_is_rooted_at_the_centre_and_sums_exactly_over_bad_links(seed):
    def program(group):
        return group.tree, (yield from group.total(np.array([1.0, int(group.name)]), maxima=1))

    linked = random_graph(seed)
    results = run_everywhere(linked, program, Conditions(loss=0.3, repeat=0.2, jitter_s=0.2))
    distance = shortest_path(linked, unweighted=True)
    for i, (tree, total) in enumerate(results):
        root = int(tree.root)
        assert total.tolist() == [len(linked), len(linked) - 1]
        assert (tree.diameter, len(tree.members)) == (distance.max(), len(linked))
        assert distance[root].max() == distance.max(axis=1).min()
        assert i == root or distance[root, int(tree.parent)] == distance[root, i] - 1


@pytest.mark.parametrize("seed", range(20))
def test_the_estimated_spectrum_encloses_the_true_one_closely(seed):
    def program(group):
        return metropolis_weights(group), (yield from spectrum(group))

    linked = random_graph(seed)
    results = run_everywhere(linked, program)
    weights = np.zeros(linked.shape)
    weights[linked] = np.concatenate([own for own, _ in results])
    true = np.linalg.eigvalsh(weights + np.diag(1 - weights.sum(axis=1)))
    ((lowest, highest),) = {ends for _, ends in results}
    assert true[0] - 0.031 <= lowest <= true[0] + 1e-9
    assert 1 - highest == pytest.approx(1 - true[-2], rel=0.05)


def test_a_message_survives_the_wire():
    sent = Message(1, 2, 3, 4, 5, False, 6, "plan", 7, 8, np.array([0.1, -2.0]))
    got = decode(encode(sent))
    assert got[:-1] == sent[:-1]
    assert got.body.tolist() == [0.1, -2.0]


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (b"\xc1", "malformed"),
        (msgpack.packb({"a": 1}), "malformed"),
        (msgpack.packb([99, 1, 2]), "version"),
        (encode(Message(1, 2, 3, 4, 5, number=1, body=np.array([np.nan]))), "not_finite"),
        (encode(Message(1, 2, 3, 4, 5, number=1)), "malformed"),
        (bytes(5 << 20), "oversized"),
    ],
    ids=range(6),
)
def test_a_bad_message_is_rejected_with_its_reason(payload, reason):
    with pytest.raises(Rejected, match=reason):
        decode(payload)


def hundred_sums(names, delay_s):
    """Along a line of agents. The list fills with their efforts as the network runs."""

    def sums(group):
        for _ in range(100):
            yield from group.total(np.ones(1))

    network, efforts = MemoryNetwork(Conditions(delay_s=delay_s)), []
    for place, name in enumerate(names):
        neighbours = names[max(place - 1, 0) : place + 2].replace(name, "")
        network.attach(node := Node(name, neighbours, incarnation=1))
        node.start("sum", 1, sums, lambda _, effort: efforts.append(effort), 0.0)
    return network, efforts


def test_a_slow_link_learns_its_round_trip_and_stops_repeating_itself():
    network, efforts = hundred_sums("ab", delay_s=0.2)
    assert network.run(60, lambda: len(efforts) == 2)
    assert max(effort.messages for effort in efforts) < 2.5 * 100  # each sum and an acknowledgement


def test_on_sound_links_acknowledgements_ride_on_the_answers():
    network, efforts = hundred_sums("abcdefg", delay_s=0.03)
    assert network.run(60, lambda: len(efforts) == 7)
    assert sum(effort.messages for effort in efforts) < 1.3 * 100 * 2 * 6


def test_a_trusted_link_mends_a_loss_and_is_then_in_doubt():
    network, efforts = hundred_sums("ab", delay_s=0.01)
    links = [network.nodes["a"].links["b"], network.nodes["b"].links["a"]]
    assert network.run(1, lambda: all(link.trusted for link in links))
    network.cut = {("a", "b"), ("b", "a")}
    network.run(0.05)
    network.cut, sent = set(), links[0].sent
    assert network.run(0.45, lambda: links[0].sent > sent + 1)
    assert not all(link.trusted for link in links)
    assert network.run(3, lambda: len(efforts) == 2)

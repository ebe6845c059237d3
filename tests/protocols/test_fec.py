import json
import random

from noroshi.protocols.fec import ldpc, reed_solomon


def vectors(shared, name):
    for vector in json.loads((shared / "ipdc" / name).read_text())["vectors"]:
        sources, repairs = ([*map(bytes.fromhex, vector[kind])] for kind in ("source", "repair"))
        yield vector, sources, repairs


def code_of(vector):
    return ldpc.Code(vector["k"], vector["n"], vector["N1"], vector["seed"])


def test_the_generator_reaches_the_rfcs_value():
    prng = ldpc.Prng(1)
    for _ in range(10_000):
        prng.below(2)
    assert prng.state == 1043618065


def test_ldpc_repair_symbols_are_openfecs(shared):
    matches = [
        ldpc.repair_symbols(code_of(vector), sources) == repairs
        for vector, sources, repairs in vectors(shared, "ldpc-staircase.json")
    ]
    assert matches == [True] * 9


def test_ldpc_recovers_openfecs_sources_from_a_shuffled_part(shared):
    for vector, sources, repairs in vectors(shared, "ldpc-staircase.json"):
        symbols = list(enumerate(sources + repairs))
        random.Random(1).shuffle(symbols)
        used = vector["k"] - 1
        solver = ldpc.Solver(code_of(vector), dict(symbols[:used]))
        assert solver.sources() is None
        while solver.sources() is None:
            solver.add(*symbols[used])
            used += 1
        assert solver.sources() == sources
        assert vector["k"] < 1000 or used < 1020


def test_reed_solomon_recovers_from_any_k_symbols(shared):
    for vector, sources, repairs in vectors(shared, "rs-gf256.json"):
        for seed in range(20):
            received = random.Random(seed).sample(list(enumerate(sources + repairs)), vector["k"])
            assert reed_solomon.recover_sources(vector["k"], dict(received)) == sources

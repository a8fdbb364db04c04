"""Damaged files and damaged stored values are read or refused, and never crash."""

import pickle

import numpy as np
import pytest

import jumpfilter as jf
from hardening.odd import ROUNDS, STRANGERS, outcome
from jumpfilter import _stored
from jumpfilter._filtering.online import _checksum
from methods.exact.dead_time.test_records import scan
from reading.test_layouts import SAME
from stored.samples import ONLINE, fed, with_functions


def damaged(content, rng):
    content = bytearray(content)
    for _ in range(rng.integers(1, 4)):
        first = rng.integers(len(content) + 1)
        pieces = [
            b"",
            rng.bytes(1),
            rng.bytes(4),
            b"\xff\xff\xff\x7f",
            b"\0\0\x80\x7f",
            b'"',
            b"\n",
            b",",
            b";",
            b"e999",
        ]
        piece = pieces[rng.integers(len(pieces))]
        content[first : first + rng.choice([len(piece)] * 4 + [0, 1, 50])] = piece
    return bytes(content)


def test_damaged_scan_files_are_read_or_refused(tmp_path):
    rng, path, read = np.random.default_rng(0), tmp_path / "a.scn", 0
    for _ in range(500 * ROUNDS):
        path.write_bytes(damaged(scan(), rng))
        try:
            records = jf.Dwells.read(
                path, dead_time=rng.choice([0, 2e-3]), gap=rng.choice([None, 3e-3])
            )
        except jf.DataError as error:
            assert "a.scn" in str(error)
        else:
            read += 1
            assert all(np.isfinite(x.durations).all() and (x.durations >= 0).all() for x in records)
    assert read > 100


@pytest.mark.parametrize("kind", [jf.Samples, jf.Events, jf.Counts, jf.Increments, jf.Dwells])
def test_damaged_tables_are_read_or_refused(tmp_path, kind):
    rng, path = np.random.default_rng(0), tmp_path / "a.csv"
    for content in list(SAME.values()) * 3 * ROUNDS:
        path.write_bytes(damaged(content.encode() if isinstance(content, str) else content, rng))
        assert outcome(lambda: bool(kind.read(path))) is None, path.read_bytes()[:300]


REFUSALS = jf.ModelError, jf.DataError, pickle.UnpicklingError


@pytest.mark.parametrize("case", ONLINE, ids=range(len(ONLINE)))
def test_the_state_of_a_filter(case):
    """The checksum catches damage. Behind it, the core must still survive any numbers."""
    rng, (online, rest) = np.random.default_rng(0), fed(*case)
    name, fields = online._recipe()
    for _ in range(40 * ROUNDS):
        state = fields["state"].copy()
        state[rng.integers(len(state))] = rng.choice(
            [np.nan, np.inf, -3.5, 1e9, -1e9, 1e300, 1e-300]
        )
        state = state[: rng.choice([len(state)] * 5 + [rng.integers(1, len(state) + 1)])]
        if not np.array_equal(state, fields["state"]):
            with pytest.raises(pickle.UnpicklingError, match="Filter is damaged"):
                _stored.restore(1, name, fields | {"state": state})
        resumed = _stored.restore(1, name, fields | {"state": state, "checksum": _checksum(state)})
        assert outcome(lambda own=resumed: bool(own.update(rest)), ValueError) is None
    for state in (fields["state"][:-1], np.append(fields["state"], 0), np.nan * fields["state"]):
        with pytest.raises(ValueError, match="damaged"):
            _stored.restore(
                1, name, fields | {"state": state, "checksum": _checksum(state)}
            ).update(rest)
    for key in fields:
        for odd in rng.choice(np.array(STRANGERS, object), 6 * ROUNDS):
            changed = fields | {key: odd}
            assert (
                outcome(
                    lambda own=changed: bool(_stored.restore(1, name, own).update(rest)), REFUSALS
                )
                is None
            ), (key, odd)


def test_the_program_of_a_function():
    rng, (model, data) = np.random.default_rng(0), with_functions()[0]
    signal = pickle.loads(pickle.dumps(model)).signal._arguments()
    name, fields = signal["drift"]._recipe()
    odds = [
        *STRANGERS,
        "exp",
        "where",
        "call",
        "run",
        "table",
        "check",
        "input",
        "draw_normal",
        "result",
        (0,),
        (99,),
        (0, 0, 0, 0),
    ]

    def run(own):
        changed = jf.JumpDiffusion(**signal | {"drift": _stored.restore(1, name, own)})
        return jf.loglik(
            jf.Model(changed, model.observation), data, jf.Particles(8, max_step=1), rng=0
        )

    for _ in range(100 * ROUNDS):
        nodes, odd = [list(node) for node in fields["nodes"]], odds[rng.integers(len(odds))]
        nodes[rng.integers(len(nodes))][rng.integers(4)] = odd
        own = fields | (
            {"nodes": nodes} if rng.uniform() < 0.7 else {rng.choice(list(fields)): odd}
        )
        assert outcome(lambda own=own: run(own), REFUSALS) is None, own

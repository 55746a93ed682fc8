"""--coordinates, and the tables that it reads."""

import numpy as np
import pytest
from mpi4py import MPI

from slepc_structlin.readers.coordinates import read_coordinates
from tests.cli.command import gyroscope, structlin
from tests.readers.writers import calculix, saved

TABLE = np.array([[7, 0.5, 1.25, -2], [3, 0, 4.125, 8]])


@pytest.mark.parametrize(
    ("text", "suffix"),
    [
        ("node,x,y,z\n7,0.5,1.25,-2\n3,0,4.125,8\n", ""),
        (",node,x,y,z\n0,7,0.5,1.25,-2\n1,3,0,4.125,8\n", ""),
        ("Mesh\r\nZ [m];Node ID;X [m];Y [m];T\r\n-2;7;0,5;1,25;20\r\n8;3;0;4,125;20\r\n", ":decimal-comma"),
        ("# id x y z\n7 5D-1 1.25 -2\n\n3 0 4.125 8\n", ""),
    ],
)
@pytest.mark.parametrize("numbered", [False, True])
def test_columns_go_by_their_headings(shared_path, text, suffix, numbered):
    table = read_coordinates(f"{saved(shared_path / 'nodes.csv', text)}{suffix}", MPI.COMM_WORLD, numbered=numbered)
    assert MPI.COMM_WORLD.bcast(table).tolist() == TABLE[:, 1 - numbered :].tolist()


@pytest.mark.parametrize("words", [["solve"], ["solve", "--interval", "0:2.5i"], ["campbell", "--speeds", "1:2:2"]])
def test_the_command_hands_them_on(shared_path, capsys, words):
    K, G, M = gyroscope(shared_path, 8)
    for text, code, message in [
        ("0 0\n0 1\n1 0\n1 1\n", 0, ""),
        ("0 0\n0 1\n1 0\n", 2, "3 nodes for 8 unknowns"),
        ("0 0\n0 1\n1 0\n1 one\n", 2, "nodes.txt, line 4"),
        ("1 0 0 0\n2 0 0 1\n", 2, "nodes.txt: it has 4 column"),
    ]:
        run = structlin(
            capsys, *words, "--K", K, "--G", G, "--M", M, "--coordinates", saved(shared_path / "nodes.txt", text)
        )
        assert run.code == code and message in run.err


def test_labelled_matrices_take_node_numbers(shared_path, capsys):
    saved(shared_path / "job.dof", "".join(f"{node}.{direction}\n" for node in (3, 7) for direction in (1, 2, 3)))
    K, M = (saved(shared_path / f"job.{end}", calculix(np.eye(6) + c)) for end, c in (("sti", 1), ("mas", 0)))
    for text, code, message in [
        ("*NODE\n7, 0., 0., 1.\n3, 0., 0., 0.\n", 0, ""),
        ("7,0,0,1\n4,0,0,0\n", 2, "lacks node 3"),
    ]:
        run = structlin(capsys, "solve", "--K", K, "--M", M, "--coordinates", saved(shared_path / "nodes.inp", text))
        assert run.code == code and message in run.err

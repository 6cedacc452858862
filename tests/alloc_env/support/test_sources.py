"""A digest covers all the code that a cached result came from."""

import ast
import importlib
import re
from pathlib import Path

import pytest

from alloc_env.support.sources import PACKAGES, ROOT, source_digest


def test_a_digest_follows_edits_in_any_subfolder_but_not_line_ends(tmp_path):
    digests = []
    for name, text in {"unix": b"a = 1\n", "windows": b"a = 1\r\n", "edited": b"a = 2\n"}.items():
        (tmp_path / name / "inner").mkdir(parents=True)
        (tmp_path / name / "inner" / "module.py").write_bytes(text)
        digests.append(source_digest(tmp_path / name))
    assert digests[0] == digests[1] != digests[2]


@pytest.mark.slow
def test_compiled_code_takes_nothing_from_outside_the_core_and_its_own_folder():
    paths = [path for package in PACKAGES for path in (ROOT / package).rglob("*.py")]
    compiled = [path for path in paths if re.search(rb"^@(kernel|inlined|expanded)", path.read_bytes(), re.M)]
    assert len(compiled) > 10
    for path in compiled:
        body = ast.parse(path.read_bytes()).body
        used = {
            node.id
            for function in body
            if isinstance(function, ast.FunctionDef) and function.decorator_list
            for statement in function.body
            for node in ast.walk(statement)
            if isinstance(node, ast.Name)
        }
        for line in body:
            if isinstance(line, ast.ImportFrom) and line.module.startswith(PACKAGES):
                folders = Path(importlib.import_module(line.module).__file__).parents
                covered = path.parent in folders or ROOT / "alloc_env" / "core" in folders
                covered |= line.module == "alloc_env.support.arrays"  # names of types
                assert covered or not used & {alias.name for alias in line.names}, path

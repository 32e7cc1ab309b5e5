"""Run the manual's examples or the notebooks, each page in an empty folder.

    python tools/run_examples.py docs
    python tools/run_examples.py notebooks [--store]

In the manual, `bash` and `python` blocks run, and a block fenced as `toml title="NAME"` or
`csv title="NAME"` is first written to that file. Blocks fenced as `text` need the reader's own
files, and do not run. `--store` saves the notebooks' outputs, except for the one on real data.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```', re.M | re.S)
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"


def run_page(page: Path, folder: Path) -> None:
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    for language, name, text in blocks:
        if name:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(text, encoding="utf-8")
        elif language == "bash":
            subprocess.run(["bash", "-euc", text], check=True, cwd=folder, capture_output=True, text=True)
    if script := "\n".join(text for language, name, text in blocks if language == "python" and not name):
        environment = os.environ | {"MPLBACKEND": "agg"}
        subprocess.run(
            [sys.executable, "-c", script],
            check=True,
            cwd=folder,
            capture_output=True,
            text=True,
            env=environment,
        )


def run_notebook(path: Path, folder: Path) -> None:
    import nbclient
    import nbformat

    notebook = nbformat.read(path, 4)
    real = notebook.metadata.get("real_data")
    if real and "COSINFER_DATA" not in os.environ:
        print("  skipped: COSINFER_DATA does not name the folder of real data")
        return
    nbclient.NotebookClient(
        notebook, timeout=900, record_timing=False, resources={"metadata": {"path": folder}}
    ).execute()
    if "--store" in sys.argv and not real:
        for cell in notebook.cells:  # other libraries' warnings name files of this machine
            if "outputs" in cell:
                cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
        nbformat.write(notebook, path)


if __name__ == "__main__":
    pattern, run = {"docs": ("docs/*.md", run_page), "notebooks": ("notebooks/*.ipynb", run_notebook)}[
        sys.argv[1]
    ]
    for path in sorted(ROOT.glob(pattern)):
        print(path.relative_to(ROOT), flush=True)
        with tempfile.TemporaryDirectory() as folder:
            try:
                run(path, Path(folder))
            except subprocess.CalledProcessError as error:
                raise SystemExit(f"{error.cmd[-1]}\n{error.stderr}") from None

"""Redraw the README's picture: python docs/images/draw.py"""

import tempfile
from pathlib import Path

from PIL import Image

import wmrbatch

EXAMPLES = Path(__file__).parents[2] / "examples"

with tempfile.TemporaryDirectory() as folder:
    own, fit = EXAMPLES / "robot.yaml", Path(folder, "fit")
    wmrbatch.identify(problem=own, log={"files": EXAMPLES / "robot_logs"}, out=fit, report=False)
    wmrbatch.tune(problem=[own, fit / "fit.yaml"], keep=20, report=False, out=folder)
    figures = {path.stem: path for path in wmrbatch.write_report(folder, format="png")}
    names = (
        "before_and_after-map",
        "before_and_after-position_error",
        "distributions-position_rmse",
    )
    paths, error, spread = (Image.open(figures[name]).convert("RGB") for name in names)

picture = Image.new("RGB", (paths.width + error.width, paths.height))
picture.paste(paths)
picture.paste(error, (paths.width, 0))
picture.paste(spread, (paths.width, error.height))
smaller = picture.resize((1800, 1800 * picture.height // picture.width), Image.Resampling.LANCZOS)
smaller.quantize(255).save(Path(__file__).with_name("tuning.png"), optimize=True)

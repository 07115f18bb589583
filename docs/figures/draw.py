"""Draw the figures of the gallery again: python docs/figures/draw.py [NAME ...]"""

import sys
from io import BytesIO
from pathlib import Path

from PIL import Image

import ctsolver
from ctsolver.economy.files import example_names

FOLDER = Path(__file__).parent
OPTIONS = {"garleanu_panageas": {"against": "wealth_share.bold", "density": True}, "bequests": {"density": True}}
OPTIONS["varying_disasters"] = {
    "quantities": [
        "interest_rate",
        "priced_intensity",
        "claim_value.equity",
        "claim_premium.equity",
        "claim_yield.bond_10",
    ],
    "density": True,
}
OPTIONS["rare_disasters"] = {
    "quantities": ["price", "interest_rate", "holding", "priced_intensity", "jump_premium", "share_jump"]
}
OPTIONS["disaster_insurance"] = {
    "quantities": ["price", "risk_premium", "insurance", "priced_intensity", "price_jump", "share_jump"]
}
OPTIONS["ten_trees"] = {"quantities": ["price_dividend", "risk_premium", "volatility", "interest_rate"]}
TOLERANCES = {"five_sectors": 1e-3, "ten_trees": 1e-3}


if __name__ == "__main__":
    for name in sys.argv[1:] or example_names():
        solution = ctsolver.solve(ctsolver.example(name), tolerance=TOLERANCES.get(name, 1e-4))
        image = BytesIO()
        solution.plot(**OPTIONS.get(name, {})).savefig(image, format="png", dpi=100)
        small = Image.open(image).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
        small.save(FOLDER / f"{name}.png", optimize=True)
        print(f"{name}: {solution.status}, estimated error {solution.error_estimate:.1e}", flush=True)

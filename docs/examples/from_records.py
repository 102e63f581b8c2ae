"""From a sales list and a repair list to a warranty period. Both files are simulated."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import wsurv

OBSERVED_UNTIL = "2024-12-31"


def write_files(folder):
    """Write the two files as two departments might: their own dates, separators and spellings."""
    rng = np.random.default_rng(7)
    model = rng.choice(["Basic", "Pro"], 600)
    sold = pd.Timestamp("2022-01-01") + pd.to_timedelta(rng.integers(0, 900, 600), "D")
    life = np.where(model == "Pro", 3500, 1800) * rng.weibull(1.5, 600)
    repaired = sold + pd.to_timedelta(life.round(), "D")
    serial = [f"{k:05d}" for k in range(1, 601)]

    sales = pd.DataFrame({"Serial": serial, "Model": model, "Sold": sold})
    table = sales.to_csv(sep=";", index=False, date_format="%d.%m.%Y", lineterminator="\n")
    (folder / "sales.csv").write_text(f"Sales of pumps (simulated)\n\n{table}", "utf-8-sig")

    # The workshop's spreadsheet has dropped the serials' leading zeros.
    repairs = pd.DataFrame({"serial": range(1, 601), "repaired": repaired})
    repairs[repaired <= OBSERVED_UNTIL].to_excel(folder / "repairs.xlsx", index=False)


with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    write_files(folder)
    data = wsurv.life_data(
        folder / "sales.csv",
        folder / "repairs.xlsx",
        unit="serial",
        start="sold",
        failed_at="repaired",
        observed_until=OBSERVED_UNTIL,
    )

print(data.head(), end="\n\n")
print(f"{len(data)} units, {data['failed'].sum()} failures", end="\n\n")

res = wsurv.WeibullAFT.from_formula("life ~ Model", data, status="failed").fit()
period = res.quantile(0.05, method="profile", side="lower")
for (model, _), row in period.iterrows():
    print(
        f"{model}: 5% are back by day {row['estimate']:.0f}. A warranty of "
        f"{np.floor(row['lower']):.0f} days keeps returns under 5% with 95% confidence."
    )

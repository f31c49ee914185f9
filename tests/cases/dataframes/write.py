"""Writes one table with pandas, Polars and DuckDB, each on its default settings, into this folder.

Needs `pip install pandas polars duckdb pyarrow`. Polars writes no CSV of a table with lists.
"""

import os
from datetime import UTC, date, datetime
from pathlib import Path

import duckdb
import polars
import pyarrow

COLUMNS: dict[str, list[object]] = {
    "id": [11, 12, 13, 14],
    "city": ["Köln", 'say "hi", it\'s', None, "NA"],
    "stock": [1, None, 3, 4],
    "price": [2.5, 10.0, 0.1, 1200.5],
    "zip": ["01067", "50667", "00150", "10115"],
    "sale": [True, False, None, True],
    "day": [date(2024, 3, 1), None, date(1969, 12, 31), date(2024, 1, 2)],
    "seen": [datetime(2024, 3, 1, 10, 30, 0, 250_000, UTC), datetime(2023, 1, 1, tzinfo=UTC), None, None],
    "tags": [["x", "y z"], [], None, ["it's, ok"]],
    "sizes": [[1, 9], [5], None, []],
    "maker": [{"city": "Oslo"}, None, {"city": None}, {"city": "a, b"}],
    "shop": [{"lat": 52.52, "lon": 13.405}, {"lat": -17.0, "lon": 179.9}, None, {"lat": 0.0, "lon": 1.0}],
    "vector": [[1.0, 0.0, 0.5, 0.25], [0.0, 1.0, 0.1, -0.5], [-1.0, 0.5, 0.0, 2.0], [0.75, 0.75, -1.0, 0.0]],
}


def main() -> None:
    os.chdir(Path(__file__).parent)
    table = pyarrow.table(COLUMNS)

    frame = table.to_pandas()
    frame.to_csv("pandas.csv")
    frame.to_json("pandas.json")
    for name, saved in [("pandas", frame), ("pandas-id-as-index", frame.set_index("id"))]:
        saved.to_parquet(f"{name}.parquet")
        saved.to_feather(f"{name}.feather")

    columns = polars.DataFrame(table)
    columns.write_parquet("polars.parquet")
    columns.write_ipc("polars.arrow")
    columns.write_json("polars.json")
    columns.write_ndjson("polars.ndjson")

    duckdb.register("points", table)
    for extension in ["parquet", "csv", "json"]:
        duckdb.sql(f"COPY points TO 'duckdb.{extension}'")


if __name__ == "__main__":
    main()

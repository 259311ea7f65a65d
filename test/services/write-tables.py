"""Writes tables with pyiceberg and deltalake, and beside each the rows that its writer reads back, as NAME.parquet.

local FOLDER               writes tables into the folder, and prints their locations and read options as JSON
rest FOLDER URL WAREHOUSE  writes sales.orders through a REST catalog
"""

import datetime
import decimal
import json
import os
import sys

import pyarrow as pa
import pyarrow.parquet as pq
from pyiceberg.catalog import load_catalog
from pyiceberg.transforms import BucketTransform, DayTransform, TruncateTransform
from pyiceberg.types import LongType, StringType

mode, folder, *rest = sys.argv[1:]
tables = {}

SCHEMA = pa.schema(
    [
        ("id", pa.int64()),
        ("n", pa.int32()),
        ("name", pa.string()),
        ("price", pa.decimal128(9, 2)),
        ("ratio", pa.float64()),
        ("ts", pa.timestamp("us", "UTC")),
        ("place", pa.struct([("zip", pa.int32()), ("tags", pa.list_(pa.string()))])),
    ]
)


def rows(start, end):
    epoch = datetime.datetime(1970, 1, 1, tzinfo=datetime.timezone.utc)
    return pa.Table.from_pylist(
        [
            {
                "id": i,
                "n": i % 5,
                "name": [None, "a b/c%", "é😀", "long " * 20][i % 4],
                "price": decimal.Decimal(i % 7 - 3) * decimal.Decimal("1.28"),
                "ratio": float("nan") if i % 10 == 0 else i / 4,
                "ts": epoch + datetime.timedelta(hours=i % 60 - 30, microseconds=999),
                "place": None if i % 6 == 0 else {"zip": i, "tags": ["t"] * (i % 3)},
            }
            for i in range(start, end)
        ],
        SCHEMA,
    )


def keep(name, uri, read_back, **options):
    pq.write_table(read_back, f"{folder}/{name}.parquet")
    tables[name] = {"uri": uri, "options": options}


def write_iceberg():
    catalog = load_catalog("local", type="sql", uri=f"sqlite:///{folder}/catalog.db", warehouse=f"file://{folder}")
    catalog.create_namespace("db")
    table = catalog.create_table("db.evolved", SCHEMA, properties={"format-version": "1"})
    table.append(rows(0, 60))
    first = table.current_snapshot().snapshot_id
    with table.update_spec() as spec:
        spec.add_field("ts", DayTransform())
        spec.add_field("name", TruncateTransform(1))
    table.append(rows(60, 120))
    table.delete("n = 2")
    with table.update_schema() as schema:
        schema.rename_column("place.zip", "code")
        schema.update_column("n", LongType())
        schema.add_column("added", StringType())
    keep("iceberg_evolved", table.metadata_location, table.scan().to_arrow())
    keep("iceberg_first", table.metadata_location, table.scan(snapshot_id=first).to_arrow(), version=str(first))

    table = catalog.create_table("db.buckets", SCHEMA)
    with table.update_spec() as spec:
        for column in ["n", "name", "price"]:
            spec.add_field(column, BucketTransform(3))
    table.append(rows(0, 120))
    keep("iceberg_buckets", table.metadata_location, table.scan().to_arrow())


def write_delta():
    from deltalake import DeltaTable, write_deltalake

    uri = f"{folder}/delta"
    write_deltalake(uri, rows(0, 60), partition_by=["name"])
    DeltaTable(uri).delete("n = 2")
    DeltaTable(uri).create_checkpoint()
    write_deltalake(uri, rows(60, 120).append_column("added", pa.array(["x"] * 60)), mode="append", schema_mode="merge")
    DeltaTable(uri).update({"n": "n + 10"}, predicate="id % 9 = 0")
    keep("delta_changed", uri, DeltaTable(uri).to_pyarrow_table())
    keep("delta_first", uri, DeltaTable(uri, version=0).to_pyarrow_table(), version="0")


def write_through_rest(url, warehouse):
    files = {"s3.endpoint": url.removesuffix("/iceberg")}
    catalog = load_catalog("rest", type="rest", uri=url, warehouse=warehouse, **files)
    catalog.create_namespace("sales")
    table = catalog.create_table("sales.orders", SCHEMA)
    table.append(rows(0, 60))
    table.delete("n = 2")
    keep("orders", table.metadata_location, table.scan().to_arrow())


if mode == "local":
    write_iceberg()
    write_delta()
else:
    write_through_rest(*rest)
print(json.dumps(tables), flush=True)
# Arrow's threads can abort the interpreter as it shuts down.
os._exit(0)

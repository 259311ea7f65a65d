"""Reads a table with deltalake or pyiceberg into OUT, a Parquet file, after appending the rows of ROWS if that is given.

delta|iceberg FOLDER OUT [ROWS]       a table by its folder; pyiceberg can only read one so
rest URL WAREHOUSE NAME OUT [ROWS]    an Iceberg table in a REST catalog
"""

import os
import sys

import pyarrow.parquet as pq

kind, *args = sys.argv[1:]
out, *rows = args[3:] if kind == "rest" else args[1:]

if kind == "delta":
    from deltalake import DeltaTable, write_deltalake

    if rows:
        write_deltalake(args[0], pq.read_table(rows[0]), mode="append")
    found = DeltaTable(args[0]).to_pyarrow_table()
else:
    from pyiceberg.catalog import load_catalog
    from pyiceberg.table import StaticTable

    if kind == "rest":
        files = {"s3.endpoint": args[0].removesuffix("/iceberg")}
        table = load_catalog("rest", type="rest", uri=args[0], warehouse=args[1], **files).load_table(args[2])
    else:
        table = StaticTable.from_metadata(args[0])
    if rows:
        table.append(pq.read_table(rows[0]).cast(table.schema().as_arrow()))
    found = table.scan(row_filter=os.environ.get("FILTER", "true")).to_arrow()
pq.write_table(found, out)
# Arrow's threads can abort the interpreter as it shuts down.
os._exit(0)

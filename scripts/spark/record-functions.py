"""Answers the cases in the JSON file argv[1] with Spark, and writes the answers to argv[2]."""

import json
import logging
import re
import sys

from pyspark.sql import Column, SparkSession

FAILED = 0


def query(select, case, where="true"):
    key, grouping = ("g", "GROUP BY g") if case["family"] == "aggregates" else ("id", "")
    rows = spark.sql(f"SELECT {key} AS key, {select} AS v FROM inputs WHERE {where} {grouping}")
    return rows, key


def each_row(shown):
    """Catalyst's TryEval turns an error into a null, so one query answers for all the rows."""
    parsed = spark._jsparkSession.sessionState().sqlParser().parseExpression(f"array({shown})")
    tried = catalyst.catalyst.expressions.TryEval(parsed)
    rows = inputs.select(Column(catalyst.classic.ExpressionUtils.column(tried))).collect()
    return [FAILED if value is None else value[0] for (value,) in rows]


def one_by_one(shown, case, key):
    values = []
    for each in sorted({row[key] for row in keys}):
        try:
            values.append(query(shown, case, f"{key} = {each}")[0].collect()[0].v)
        except Exception:
            values.append(FAILED)
    return values


def answer(case):
    try:
        frame, key = query(case["sql"], case)
        kind = frame._jdf.schema().apply(1).dataType().catalogString()
    except Exception as error:
        return re.search(r"[\w.]+", str(error)).group()
    shown = f"hex({case['sql']})" if kind == "binary" else f"CAST(({case['sql']}) AS STRING)"
    try:
        if case["family"] in ("aggregates", "windows"):
            return [kind, *(row.v for row in sorted(query(shown, case)[0].collect()))]
        values = each_row(shown)
        # An expression that builds maps keeps the entries of a row that failed.
        if FAILED in values and kind.startswith("map"):
            values = one_by_one(shown, case, key)
        return [kind, *values]
    except Exception:
        return [kind, *one_by_one(shown, case, key)]


logging.disable()
with open(sys.argv[1]) as file:
    job = json.load(file)
settings = {
    "spark.ui.enabled": "false",
    "spark.ui.showConsoleProgress": "false",
    "spark.sql.session.timeZone": "UTC",
    # The rest only save time on a table of a few rows.
    "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC",
    "spark.sql.shuffle.partitions": "1",
    "spark.sql.adaptive.enabled": "false",
    "spark.sql.codegen.wholeStage": "false",
    "spark.sql.codegen.factoryMode": "NO_CODEGEN",
}
spark = SparkSession.builder.master("local[1]").config(map=settings).getOrCreate()
spark.sparkContext.setLogLevel("OFF")
catalyst = spark._jvm.org.apache.spark.sql
# Rows that the driver holds are computed without a job.
stored = spark.read.parquet(job["inputs"])._jdf
spark._jsparkSession.createDataFrame(stored.collectAsList(), stored.schema()).createTempView("inputs")
inputs = spark.table("inputs")
keys = inputs.select("id", "g").collect()
answers = {case["sql"]: answer(case) for case in job["cases"]}
with open(sys.argv[2], "w") as file:
    json.dump(answers, file)

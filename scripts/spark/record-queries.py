"""Answers the queries in the JSON file argv[1] with Spark, and writes the answers to argv[2]."""

import datetime
import decimal
import json
import logging
import sys

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import Row, SparkSession


def plain(value):
    if isinstance(value, Row):
        value = value.asDict()
    if isinstance(value, dict):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, list):
        return [plain(each) for each in value]
    if isinstance(value, decimal.Decimal):
        return float(value)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ", "microseconds").rstrip("0").rstrip(".")
    return str(value) if isinstance(value, datetime.date) else value


def answer(sql):
    try:
        frame = spark.sql(sql)
        rows = [[plain(value) for value in row] for row in frame.collect()]
        return {"names": frame.columns, "types": [kind for _, kind in frame.dtypes], "rows": rows}
    except PySparkException as error:
        return {"error": error.getCondition() or type(error).__name__}
    except Py4JJavaError as error:
        return {"error": error.java_exception.getClass().getSimpleName()}


logging.disable()
with open(sys.argv[1]) as file:
    job = json.load(file)
settings = {
    "spark.ui.enabled": "false",
    "spark.ui.showConsoleProgress": "false",
    "spark.sql.session.timeZone": "UTC",
    # The rest only save time on tables of a few rows.
    "spark.sql.shuffle.partitions": "1",
    "spark.sql.adaptive.enabled": "false",
    "spark.sql.codegen.wholeStage": "false",
    "spark.sql.codegen.factoryMode": "NO_CODEGEN",
    "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC",
}
spark = SparkSession.builder.master("local[1]").config(map=settings).getOrCreate()
spark.sparkContext.setLogLevel("OFF")
for name, path in job["tables"].items():
    spark.read.parquet(path).createOrReplaceTempView(name)
with open(sys.argv[2], "w") as file:
    json.dump([answer(sql) for sql in job["queries"]], file, default=str)

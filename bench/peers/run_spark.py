"""Runs each query once cold and then again warm, in one Spark session, and writes the times to a file."""
import json
import os
import sys
import time

from pyspark.sql import SparkSession

job = json.loads(sys.argv[1])
spark = (
    SparkSession.builder.master(f"local[{job['cores']}]")
    .config("spark.ui.enabled", "false")
    .config("spark.ui.showConsoleProgress", "false")
    .config("spark.driver.host", "127.0.0.1")
    .config("spark.driver.bindAddress", "127.0.0.1")
    .config("spark.driver.memory", f"{job['memoryMb']}m")
    .config("spark.driver.extraJavaOptions", "-XX:+UseParallelGC")
    .config("spark.local.dir", job["scratch"])
    .config("spark.sql.adaptive.enabled", "true")
    .config("spark.sql.shuffle.partitions", job["partitions"])
    .config("spark.sql.autoBroadcastJoinThreshold", "64m")
    .getOrCreate()
)
for name, path in job["tables"].items():
    spark.read.parquet(path).createOrReplaceTempView(name)


def shuffled_so_far():
    context = spark.sparkContext._jsc.sc()
    context.listenerBus().waitUntilEmpty()
    return context.statusStore().executorList(True).head().totalShuffleWrite()


def cpu_so_far():
    """The kernel's count for this process, and for the JVM and the children that it has reaped."""
    with open(f"/proc/{spark.sparkContext._gateway.proc.pid}/stat") as stat:
        ticks = stat.read().rpartition(")")[2].split()[11:15]
    return time.process_time() + sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")


def run(query):
    before = shuffled_so_far()
    start, cpu = time.perf_counter(), cpu_so_far()
    spark.sql(query["sql"]).write.mode("overwrite").parquet(query["out"])
    return {
        "seconds": time.perf_counter() - start,
        "cpuSeconds": cpu_so_far() - cpu,
        "shuffleBytes": shuffled_so_far() - before,
    }


for query in job["queries"]:
    run(query)
start, cpu = time.perf_counter(), cpu_so_far()
passes = [[run(query) for query in job["queries"]] for _ in range(job["warmRuns"])]
repeats = {"repeatSeconds": time.perf_counter() - start, "repeatCpuSeconds": cpu_so_far() - cpu}
with open(job["report"], "w") as report:
    json.dump({"passes": passes, **repeats}, report)
spark.stop()

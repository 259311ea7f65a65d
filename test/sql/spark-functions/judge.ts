// Computes a case as a worker would, and says how the result differs from Spark's.
import { QueryError } from '../../../src/common/errors.js';
import { DuckError } from '../../../src/duckdb/database.js';
import { ColumnMaker, columnsIn, exprSql, isVolatile } from '../../../src/plan/expr.js';
import { callSql, windowExpr } from '../../../src/plan/print.js';
import { objectsIn } from '../../../src/sql/ast.js';
import { bindExpr } from '../../../src/sql/bind-expr.js';
import { refusalIn } from '../../../src/sql/context.js';
import { Aggregates } from '../../../src/sql/grouping.js';
import { SPARK } from '../../../src/sql/spark/dialect.js';
import { typedValue } from '../../../src/sql/spark/meaning/bind.js';
import { castTo } from '../../../src/sql/spark/meaning/cast.js';
import { sparkType, storedType, typeName } from '../../../src/sql/spark/meaning/types.js';
import { typed } from '../../../src/sql/spark/meaning/value.js';
import { Typer } from '../../../src/sql/typer.js';
import { Windows } from '../../../src/sql/windows.js';
import { makeRandom, SEED } from '../../support/random.ts';
import { INPUTS } from './inputs.ts';

const FAILED = 0;

/** Libraries differ in the last digit of a sine, and sums in their order. Casts to STRING are compared exactly. */
function isNear(got, wanted, tolerance) {
  const [a, b] = [got, wanted].map((text) => String(text).replace(/[[\]]/g, '').split(', ').map(Number));
  return a.length === b.length && a.every((each, i) => Math.abs(each - b[i]) <= tolerance(Math.abs(b[i])));
}

/** How many of the rows that fail in Spark are tried for each case. SEED chooses which. */
const FAILING_ROWS = Number(process.env.FAILING_ROWS ?? 1);
const random = makeRandom(SEED);

function sample(keys) {
  const start = random.int(0, Math.max(0, keys.length - 1));
  return [...keys.slice(start), ...keys.slice(0, start)].slice(0, FAILING_ROWS);
}

export class Judge {
  constructor(database) {
    this.database = database;
  }

  async open() {
    const { database } = this;
    const columns = new ColumnMaker();
    this.fields = (await database.describe(INPUTS)).map(({ name, type }) => ({
      name,
      column: columns.make(name, type),
    }));
    await database.run(
      `CREATE TABLE inputs AS FROM (${INPUTS}) v(${this.fields.map(({ column }) => `c${column.id}`)})`,
    );
    const [typer, startedAt, refuse] = [new Typer(database), new Date().toISOString(), refusalIn('')];
    this.context = { database, dialect: SPARK, typer, columns, startedAt, folds: new Map(), refuse };
  }

  /** The value, and the query that computes it for the rows or groups that pass `where`. */
  async bind({ sql, family }) {
    const { context, fields } = this;
    const { ast } = await SPARK.parse(this.database, `SELECT ${sql}`, context.folds);
    const rows = { context, fields };
    const [aggregates, windows] = [new Aggregates(rows), new Windows()];
    const clause = {
      ...rows,
      rows,
      aggregate: (call) => aggregates.bind(call),
      window: (call, outer) => windows.bind(call, outer),
    };
    const value = await typedValue(await bindExpr(ast.select_list[0], clause), context);
    const calls = [
      ...aggregates.calls.map((call) => `${callSql(call)} AS c${call.column.id}`),
      ...windows.calls.map((call) => `${exprSql(windowExpr(call, call.partition))} AS c${call.column.id}`),
    ];
    const [key, others, grouping] = family === 'aggregates' ? ['c2', [], 'GROUP BY c2'] : ['c1', ['*'], ''];
    const query = (where) =>
      `SELECT key, ${exprSql(value.expr)} AS c0 FROM (SELECT ${[`${key} AS key`, ...others, ...calls]} FROM inputs WHERE ${key} IN (${where}) ${grouping})`;
    return { value, query };
  }

  async namesIn(sql) {
    const { ast } = await SPARK.parse(this.database, `SELECT ${sql}`, this.context.folds);
    return [...objectsIn(ast)].flatMap((node) => node.function_name ?? []);
  }

  /** Each value as text, or the error that stopped them all. */
  async compute({ value: { type }, query }, keys) {
    const shown = type === 'BLOB' ? 'hex(c0)' : exprSql(castTo(typed(type, { kind: 'column', id: 0 }), 'VARCHAR').expr);
    try {
      return await this.database.rows(
        `SELECT key, ${shown} AS text, typeof(c0) AS type FROM (${query(keys)} OFFSET 0)`,
      );
    } catch (error) {
      if (error instanceof DuckError && error.isMistake) return error;
      throw error;
    }
  }

  async faultsOf(each, answer) {
    const bound = await this.bind(each).catch((error) => (error instanceof QueryError ? error : Promise.reject(error)));
    if (each.isRefused) return bound instanceof Error && /not supported/.test(bound.message) ? [] : ['is not refused'];
    if (answer === undefined) return ['has no answer; run "npm run record:spark-functions"'];
    if (typeof answer === 'string') return bound instanceof Error ? [] : [`is accepted, but Spark says ${answer}`];
    const [type, ...wanted] = answer;
    if (bound instanceof Error)
      return wanted.includes(FAILED) && wanted.every((value) => value === FAILED || value === null)
        ? []
        : [bound.message];
    if (typeName(bound.value.type) !== type.replaceAll('timestamp_ntz', 'timestamp'))
      return [`is ${typeName(bound.value.type)}, not ${type}`];

    const varies = columnsIn(bound.value.expr).length > 0 || isVolatile(bound.value.expr);
    const keys = varies ? [...wanted.keys()] : [0];
    const faults = await this.valueFaults(
      each,
      bound,
      wanted,
      keys.filter((key) => wanted[key] !== FAILED),
    );
    // An error ends its query, so each row that must fail needs one of its own.
    for (const key of sample(keys.filter((key) => wanted[key] === FAILED))) {
      const rows = await this.compute(bound, [key]);
      if (!(rows instanceof Error)) faults.push(`row ${key} gives ${JSON.stringify(rows[0].text)}, but fails in Spark`);
    }
    return faults;
  }

  async valueFaults(each, bound, wanted, keys) {
    if (keys.length === 0) return [];
    const rows = await this.compute(bound, keys);
    if (rows instanceof Error) {
      if (rows.category === 'Binder' || rows.category === 'Parser') return [rows.message];
      if (keys.length === 1)
        return each.mayBeRefused && /not supported/.test(rows.message) ? [] : [`row ${keys} fails: ${rows.message}`];
      const halves = [keys.slice(0, keys.length >> 1), keys.slice(keys.length >> 1)];
      return [
        ...(await this.valueFaults(each, bound, wanted, halves[0])),
        ...(await this.valueFaults(each, bound, wanted, halves[1])),
      ];
    }
    const { type } = bound.value;
    const stored = rows[0].type.replaceAll('"', '');
    if (bound.value.stored === undefined && stored !== storedType(type).replaceAll('"', '') && !type.includes('"NULL"'))
      return [`is taken for ${type}, but DuckDB has ${sparkType(rows[0].type)}`];
    const isSummed = ['aggregates', 'windows'].includes(each.family);
    const tolerance = (size) => (isSummed ? 1e-9 * Math.max(size, 1) : 1e-14 * size);
    const agrees = (got, want) =>
      got === want ||
      (type === 'FLOAT' && got && want && /E/.test(want) && Math.fround(got) === Math.fround(want)) ||
      (/^DOUBLE/.test(type) && got && want && isNear(got, want, tolerance) && (isSummed || Number(want) !== 0));
    return rows
      .filter(({ key, text }) => !agrees(text, wanted[key]))
      .map(({ key, text }) => `row ${key} gives ${JSON.stringify(text)}, not ${JSON.stringify(wanted[key])}`);
  }
}

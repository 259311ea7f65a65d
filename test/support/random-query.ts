// Random tables, and random queries over them whose results do not depend on the order of rows.
import { runJob } from '../../src/job/scheduler.js';

const SET_OPERATIONS = ['UNION ALL', 'UNION ALL', 'UNION', 'EXCEPT', 'EXCEPT ALL', 'INTERSECT', 'INTERSECT ALL'];
const KEY_TYPES = ['TINYINT', 'INTEGER', 'BIGINT', 'DECIMAL(6,1)', 'DECIMAL(20,4)', 'DOUBLE'];

/** Each leaves only those rows of the table `#` whose `n` is a number, so that a cast above it cannot fail. */
const GUARDS = [
  'SELECT min(id) AS id, min(k) AS k, g, sum(v) AS v, max(s) AS s, n FROM # GROUP BY g, n HAVING min(id % 3) > 0',
  'SELECT * FROM # QUALIFY min(id % 3) OVER (PARTITION BY n) > 0',
  'WITH c AS MATERIALIZED (FROM # WHERE id % 3 > 0) SELECT * FROM c',
  'SELECT * FROM # JOIN (VALUES (1), (2)) r(rest) ON id % 3 = rest',
  'SELECT * FROM # WHERE id IN (SELECT id FROM t1 WHERE id % 3 > 0)',
];

/** Other ways to get the columns of the table `#`. */
const RESHAPED = [
  "SELECT COLUMNS(* EXCLUDE n) FROM main.# WHERE COLUMNS('id|g') >= 0",
  'SELECT unnest({id: id, k: k, more: {g: g, v: v}, s: s}, recursive := true) FROM #',
  'SELECT 1 AS id, k, g, amount AS v, what AS s FROM # UNPIVOT (amount FOR what IN (v, id AS other))',
  'SELECT id, k, "0" AS g, "1" AS v, s FROM (SELECT id % 4 AS id, k, g, v, s FROM #) PIVOT (max(v) FOR g IN (0, 1))',
  'SELECT a.id, a.k, b.g, b.v, a.s FROM # a ASOF LEFT JOIN t2 b ON a.g = b.g AND coalesce(a.v, 0) >= b.id',
  'SELECT a.id, b.k, a.g, b.v, b.s FROM t0 a ASOF JOIN # b ON a.k < b.id',
  'SELECT a.id, a.k, b.g, a.v, b.s FROM # a JOIN t1 b ON a.id BETWEEN b.v AND b.v + b.g',
  'WITH RECURSIVE r AS (SELECT id, k, g, v, s FROM # WHERE id < 2 UNION SELECT n.id, n.k, n.g, n.v, n.s FROM r JOIN # n ON n.id // 4 = r.id) SELECT * FROM r',
  'SELECT count(*) AS id, count(DISTINCT id) AS k, 1 AS g, 2 AS v, NULL::VARCHAR AS s FROM (FROM # USING SAMPLE 9 ROWS)',
  'SELECT * FROM # WHERE (id + 1, 1) > ANY (SELECT id + 5, id FROM t1)',
  'SELECT * FROM # ORDER BY id DESC LIMIT 40%',
  'SELECT * FROM # ORDER BY v, id LIMIT (SELECT count(g) FROM t2)',
  'SELECT * FROM (FROM # ORDER BY v, id) WHERE g < (SELECT count(*) FROM t0) LIMIT 7',
  'SELECT id, k, g, first_value(v) OVER () AS v, s FROM (FROM # ORDER BY s, id)',
  'SELECT count AS id, approx_unique AS k, null_percentage AS g, 1 AS v, max AS s FROM (SUMMARIZE SELECT id, g, s FROM #)',
];

/** Three tables, some of them bucketed, with the same column names. Keys repeat, are often null or negative, and differ in type. */
export async function makeTables(box, random) {
  for (const name of ['t0', 't1', 't2']) {
    const [keyType, rows, parts] = [random.pick(KEY_TYPES), random.pick([0, 1, 12, 40, 40, 90]), random.int(1, 3)];
    const draw = (n) => `(hash(hash(i) // 7 + ${random.int(0, 1e6)}) % ${n})::INTEGER`;
    const hot = random.chance(0.4) ? `WHEN ${draw(2)} = 0 THEN ${random.pick(['2', '-3', 'NULL'])}` : '';
    const columns = `i::INTEGER AS id,
      (CASE WHEN ${draw(8)} = 0 THEN NULL ${hot} ELSE ${draw(16)} - 6 END)::${keyType} AS k,
      nullif(${draw(5)}, 4) AS g,
      nullif(${draw(100)} - 20, 0) AS v,
      ['', 'a', 'A', 'é', 'a long piece of text', NULL][${draw(6)} + 1] AS s,
      if(i % 3 = 0, 'no number', (${draw(16)} - 6)::VARCHAR) AS n`;
    const edge = (part) => Math.floor((rows * part) / parts);
    await box.table(
      name,
      Array.from({ length: parts }, (_, p) => `SELECT ${columns} FROM range(${edge(p)}, ${edge(p + 1)}) t(i)`),
    );
    if (random.chance(0.3)) {
      const destination = {
        uri: `${box.tables.get(name).uri}-bucketed`,
        format: 'parquet',
        mode: 'error',
        buckets: { columns: ['k'], count: random.pick([2, 3, 3]) },
      };
      await runJob(await box.plan(`FROM ${name}`, {}, destination), box.invoker);
      box.files(name, destination.uri);
    }
  }
}

export function randomSettings(random) {
  return {
    join: random.pick(['auto', 'auto', 'broadcast', 'hash', 'hash', 'merge', 'merge']),
    salt: random.pick(['auto', 'off', 2, 4, 4]),
    bloom: random.pick(['auto', 'on', 'on', 'off']),
    twoLevel: random.pick(['auto', 'auto', 'on']),
    partitions: random.pick([undefined, undefined, 1, 2, 3, 5]),
    splitSize: random.pick([undefined, 1, 1, 1500]),
    broadcastLimit: random.pick([0, 300, 1000, 64e6]),
  };
}

/** With `hasAllForms`, tables are also guarded and reshaped, which makes a query several times the work. */
export function randomQuery(random, { hasAllForms = false } = {}) {
  let aliases = 0;
  const numbers = (columns) => columns.filter((column) => column.kind === 'number');
  const texts = (columns) => columns.filter((column) => column.kind === 'text');

  function number(columns) {
    const column = () => random.pick(numbers(columns))?.sql ?? '1';
    return random.pick([
      column,
      column,
      column,
      () => `(${column()} + ${random.int(1, 3)})`,
      () => `coalesce(${column()}, ${column()}, 0)`,
      () => `(${column()}::BIGINT % 3)`,
      () => `CASE WHEN ${condition(columns, 0)} THEN ${column()} ELSE -1 END`,
      () => `length(${text(columns)})`,
    ])();
  }

  function text(columns) {
    const column = random.pick(texts(columns))?.sql ?? "'a'";
    return random.pick([column, column, `upper(${column})`, `coalesce(${column}, 'none')`]);
  }

  function condition(columns, depth = 2) {
    const column = () => random.pick(numbers(columns))?.sql ?? '1';
    const simple = [
      () => `${column()} ${random.pick(['<', '<=', '>', '>=', '<>', '<>', '='])} ${random.int(-4, 30)}`,
      () => `${column()} ${random.pick(['<', '>=', '<>', 'IS DISTINCT FROM'])} ${column()}`,
      () => `${random.pick(columns).sql} IS ${random.pick(['', 'NOT ', 'NOT '])}NULL`,
      () => `${column()} ${random.pick(['', 'NOT '])}IN (1, 2, -3)`,
      () => `${column()} BETWEEN ${random.int(-6, 2)} AND ${random.int(0, 60)}`,
      () => `${text(columns)} ${random.pick(['>=', '<>', 'NOT LIKE'])} 'a'`,
      () => `coalesce(${column()}, 0) < 9`,
    ];
    const nested = [
      () => `(${condition(columns, depth - 1)} OR ${condition(columns, depth - 1)})`,
      () => `(${condition(columns, depth - 1)} AND ${condition(columns, depth - 1)})`,
      () => `NOT (${condition(columns, depth - 1)})`,
    ];
    return random.pick(depth > 0 ? [...simple, ...nested] : simple)();
  }

  function source(depth) {
    const alias = `r${++aliases}`;
    const table = random.pick(['t0', 't1', 't2']);
    const form = hasAllForms && random.chance(1 / 3) ? random.pick(random.pick([GUARDS, RESHAPED])) : '#';
    const plain = [
      'id',
      'k',
      'k',
      'k',
      'g',
      'v',
      's',
      ...(GUARDS.includes(form) ? ['n::INT', 'n::INT', 'n::INT'] : []),
    ];
    const { sql, columns } =
      depth > 0 && random.chance(0.3)
        ? select(depth - 1)
        : {
            sql: form.replaceAll('#', table),
            columns: plain.map((name) => ({ sql: name, kind: name === 's' ? 'text' : 'number' })),
          };
    return {
      sql: `${sql.includes(' ') ? `(${sql})` : sql} ${alias}`,
      columns: columns.map((column) => ({ ...column, sql: `${alias}.${column.sql}` })),
    };
  }

  function joinCondition(left, right) {
    const equality = () => {
      const operator = random.chance(0.15) ? 'IS NOT DISTINCT FROM' : '=';
      if (random.chance(0.15)) return `${text(left)} ${operator} ${text(right)}`;
      const key = (columns) => (random.chance(0.8) ? (random.pick(numbers(columns))?.sql ?? '1') : number(columns));
      return random.chance(0.5) ? `${key(left)} ${operator} ${key(right)}` : `${key(right)} ${operator} ${key(left)}`;
    };
    const parts = random.chance(0.08)
      ? [`${number(left)} > ${number(right)} + 5`]
      : random.some(1, random.pick([1, 1, 2]), equality);
    if (random.chance(0.3)) parts.push(condition(random.pick([left, right, [...left, ...right]]), 1));
    return parts.join(' AND ');
  }

  function from(depth, tables) {
    if (tables === 1) return source(depth);
    const leftCount = random.chance(0.8) ? tables - 1 : random.int(1, tables - 1);
    const [left, right] = [from(depth, leftCount), from(depth, tables - leftCount)];
    const type = random.pick(['INNER', 'INNER', 'INNER', 'LEFT', 'LEFT', 'RIGHT', 'FULL', 'SEMI', 'ANTI']);
    const rightSql = tables - leftCount > 1 ? `(${right.sql})` : right.sql;
    return {
      sql: `${left.sql} ${type} JOIN ${rightSql} ON ${joinCondition(left.columns, right.columns)}`,
      columns: type === 'SEMI' || type === 'ANTI' ? left.columns : [...left.columns, ...right.columns],
    };
  }

  function aggregate(columns) {
    const value = number(columns);
    const call = random.pick([
      'count(*)',
      `count(${value})`,
      `sum(${value})`,
      `min(${value})`,
      `max(${value})`,
      `round(avg(${value}) + 1e-7, 3)`,
      `count(DISTINCT ${value})`,
      `sum(DISTINCT ${value})`,
      `median(${value})`,
      `round(var_pop(${value}) + 1e-7, 3)`,
      `count(*) FILTER (${condition(columns, 0)})`,
      `sum(${value}) FILTER (${condition(columns, 0)})`,
    ]);
    return random.chance(0.15) ? { sql: `max(${text(columns)})`, kind: 'text' } : { sql: call, kind: 'number' };
  }

  /** Peers get the same value, so that ties in the order do not matter. */
  function window(columns) {
    const value = number(columns);
    const call = random.pick(['rank()', 'dense_rank()', 'count(*)', `sum(${value})`, `min(${value})`]);
    const partition = random.chance(0.8)
      ? `PARTITION BY ${random.some(1, 2, () => random.pick(columns).sql).join(', ')}`
      : '';
    const frame = /rank/.test(call)
      ? ''
      : random.pick(['', '', 'GROUPS 1 PRECEDING', 'RANGE BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING']);
    return `${call} OVER (${partition} ORDER BY ${random.pick(columns).sql} ${random.pick(['', 'DESC'])} ${frame})`;
  }

  /** A condition with a subquery, which more often than not uses the outer columns. */
  function subqueryCondition(outer) {
    const inner = source(0);
    const correlations = [() => joinCondition(outer, inner.columns), () => condition(inner.columns, 1), () => 'true'];
    const rest = `FROM ${inner.sql} WHERE ${random.pick([correlations[0], ...correlations])()}`;
    const not = random.pick(['', 'NOT ']);
    const test = random.pick([
      () => `${not}EXISTS (SELECT 1 ${rest})`,
      () => `${number(outer)} ${not}IN (SELECT ${number(inner.columns)} ${rest})`,
      () =>
        `${number(outer)} ${random.pick(['>', '<=', '<>'])} ${random.pick(['ANY', 'ALL'])} (SELECT ${number(inner.columns)} ${rest})`,
      () => `${number(outer)} >= (SELECT ${random.pick(['count(*)', `max(${number(inner.columns)})`])} ${rest})`,
    ])();
    return random.pick([test, test, `(${test} OR ${condition(outer, 0)})`, `(${test}) IS NULL`]);
  }

  function setOperation(depth) {
    const operand = () => {
      const input = from(depth, random.pick([1, 1, 2]));
      return `SELECT ${number(input.columns)} AS x0, ${text(input.columns)} AS x1 FROM ${input.sql}`;
    };
    return {
      sql: [operand(), ...random.some(1, 2, () => `${random.pick(SET_OPERATIONS)} ${operand()}`)].join(' '),
      columns: [
        { sql: 'x0', kind: 'number' },
        { sql: 'x1', kind: 'text' },
      ],
    };
  }

  function select(depth) {
    if (random.chance(0.12)) return setOperation(Math.min(depth, 1));
    const input = from(depth, random.pick(depth === 2 ? [1, 2, 2, 2, 3, 3, 4] : [1, 1, 2]));
    const value = () =>
      random.chance(0.75) ? { sql: number(input.columns), kind: 'number' } : { sql: text(input.columns), kind: 'text' };
    const clauses = [`FROM ${input.sql}`];
    if (random.chance(0.5))
      clauses.push(`WHERE ${(random.chance(0.5) ? condition : subqueryCondition)(input.columns)}`);
    let items = random.some(1, 4, value);
    if (random.chance(0.4)) {
      const groups = random.some(0, 2, value);
      items = [...groups, ...random.some(1, 3, () => aggregate(input.columns))];
      if (groups.length > 0)
        clauses.push(
          random
            .pick(['GROUP BY #', 'GROUP BY #', 'GROUP BY #', 'GROUP BY ROLLUP (#)', 'GROUP BY CUBE (#)'])
            .replace('#', groups.map((_, i) => i + 1).join(', ')),
        );
      if (random.chance(0.25)) clauses.push(`HAVING count(*) ${random.pick(['> 1', '< 5'])}`);
    } else if (random.chance(0.3)) {
      items.push(...random.some(0, 2, () => ({ sql: window(input.columns), kind: 'number' })));
      if (random.chance(0.5)) clauses.push(`QUALIFY ${window(input.columns)} <= 2`);
    }
    const ordered = random.chance(0.35);
    if (ordered) {
      const keys = items.map((_, i) => `${i + 1}${random.pick(['', ' DESC'])}${random.pick(['', ' NULLS FIRST'])}`);
      clauses.push(`ORDER BY ${keys.join(', ')}`);
      if (random.chance(0.5)) clauses.push(`LIMIT ${random.int(0, 20)}${random.chance(0.3) ? ' OFFSET 2' : ''}`);
    }
    const list = items.map((item, i) => `${item.sql} AS x${i}`).join(', ');
    return {
      sql: `SELECT ${random.chance(0.2) ? 'DISTINCT ' : ''}${list} ${clauses.join(' ')}`,
      columns: items.map((item, i) => ({ sql: `x${i}`, kind: item.kind })),
      ordered,
    };
  }

  return select(2);
}

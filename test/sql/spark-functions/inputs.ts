// The table that every case reads. Each column deals out a pool of edge values and seeded random ones, in its own order.
import { makeRandom } from '../../support/random.ts';

export const ROWS = 48;

const random = makeRandom(20);
const { int, pick, some, chance } = random;
const words = (text) => text.trim().split(/\s+/);
const quote = (text) => `'${String(text).replaceAll("'", "''")}'`;
const digits = (least, most) => some(least, most, () => int(0, 9)).join('');
const two = (least, most) => String(int(least, most)).padStart(2, '0');
const signed = (text) => (chance(0.4) ? `-${text}` : text);
const day = () => `${int(1890, 2060)}-${two(1, 12)}-${two(1, 28)}`;
const letters = (from, least, most) => some(least, most, () => pick([...from])).join('');
const list = (make, most = 5) => `[${some(0, most, () => (chance(0.15) ? 'NULL' : make())).join(', ')}]`;

/** Values given as text. */
const scalars = (type, edges, make = () => pick(edges)) => ({
  type,
  edges: edges.map(quote),
  make: () => quote(make()),
});
const texts = (edges, make = undefined) => scalars('VARCHAR', edges, make);
/** Values given as SQL. */
const nested = (type, edges, make) => ({ type, edges, make });

const decimal = (precision, scale, edges) =>
  scalars(`DECIMAL(${precision},${scale})`, words(`0 ${edges}`), () =>
    signed(`0${digits(0, Math.min(9, precision - scale))}.${digits(1, scale)}`),
  );

const TIMES = [
  '1970-01-01 00:00:00',
  '1969-12-31 23:59:59.999999',
  '1969-12-31 23:59:58.5',
  '2024-02-29 12:00:00',
  '2023-01-31 23:59:59.12',
  '2023-02-28 00:30:00',
  '2021-01-03 01:02:03.004005',
  '2024-12-30 12:34:56',
  '2023-03-26 02:30:00',
  '2023-10-29 02:30:00',
  '2023-11-05 01:30:00',
  '2023-03-12 02:30:00',
  '2023-03-31 10:00:00',
  '1900-01-01 00:00:01',
];

const POOLS = {
  b: scalars('BOOLEAN', ['true', 'false']),
  y: scalars('TINYINT', words('0 1 -1 127 -128'), () => int(-20, 20)),
  h: scalars('SMALLINT', words('0 1 -1 32767 -32768'), () => int(-300, 300)),
  i: scalars('INTEGER', words('0 1 -1 -1 2 15 25 -35 2147483647 -2147483648'), () => signed(`1${digits(0, 5)}`)),
  l: scalars('BIGINT', words('0 1 -1 250 9223372036854775807 -9223372036854775808 9007199254740993 4294967296'), () =>
    signed(`1${digits(0, 10)}`),
  ),
  k: scalars('INTEGER', words('0 0 1 1 -1 2'), () => int(-5, 7)),
  u: scalars('UINTEGER', words('0 4294967295'), () => int(0, 100)),
  f: scalars('FLOAT', words('0 -0.0 0.1 1.5 2.5 NaN inf -inf 3e38 1e-5 16777216 1e7'), () =>
    signed(`${int(0, 999)}.${digits(1, 2)}`),
  ),
  d: scalars(
    'DOUBLE',
    words(
      '0 -0.0 1 -1 0.5 -0.5 2.5 3.5 1.005 2.675 0.285 -0.001 0.00099 1e7 9999999.5 1.5e-7 1e300 -1e19 123456789012.345 NaN inf -inf 1250 0.125',
    ),
    () => signed(`${int(0, 10 ** int(0, 4))}.${digits(1, 6)}`),
  ),
  r: scalars('DOUBLE', words('0 1 1 2.5'), () => signed(`${int(0, 50)}.${digits(1, 2)}`)),
  m: decimal(7, 2, '1 -1 0.05 2.5 -3.5 0.45 99999.99 -99999.99 150'),
  n: decimal(20, 6, '1 0.000001 -0.5 99999999999999.999999 1.0000005'),
  w: decimal(38, 18, '1 0.000000000000000001 -0.0000005 12345678901234567890.123456789012345678 0.999999999999999999'),
  p: decimal(4, 4, '0.5 -0.0005 0.9999'),
  s: texts(
    [
      '',
      ' ',
      'a',
      'abc',
      'aaa',
      'Hello World',
      '  pad  ',
      'a,b,,c,',
      'a.b.c',
      'x42y7',
      'ÄÖü é',
      'straße',
      '日本語のテキスト',
      'a😀b',
      'e\u0301a',
      'ΟΔΟΣ ΣΑΣ',
      'İi',
      '\u00a0x\t',
      'one\ntwo',
      "it's 100%_",
      'a\\b',
      'Robert',
      'Ashcraft',
      'Tymczak',
      'k1:v1,k2:v2:x,k3',
      'the quick brown fox jumps over the lazy dog, twice over and then some more',
    ],
    () => letters('aabbcABC ,.12é', 1, 9),
  ),
  t: texts(['', '', 'a', 'a', 'b', ',', '.', ' ', 'aa', 'ab', 'é', 'o', '😀'], () => letters('abc,', 1, 2)),
  lk: texts([
    '',
    '%',
    '_',
    'a%',
    '%a%',
    '%b',
    'a_b',
    '___',
    '%\\%%',
    '%\\_',
    'a\\\\b',
    'a\\b',
    'a\\',
    'A%',
    '%é',
    '%.%',
    'one_two',
    '%\\\\_',
  ]),
  ns: texts(
    [
      '',
      ' 12 ',
      '+7',
      '-0',
      '007',
      '1.5',
      '-2.50',
      '.5',
      '5.',
      '.',
      '1e3',
      '5e-5',
      '1.2345E+2',
      '123456e-3',
      '1e400',
      '1d',
      '2.5F',
      'NaN',
      'nan',
      '-Infinity',
      'inf',
      '0x1F',
      '1_000',
      '1,000',
      '2147483648',
      '9223372036854775808',
      '99999.995',
      '\t3\n',
      '- 1',
      '٣',
      'abc',
      'true',
      'Y',
      ' no ',
      'F',
      '0',
      '1',
      'on',
    ],
    () => signed(digits(1, 4)),
  ),
  it: texts(['0', '1', ' 2', '15'], () => signed(digits(1, 3))),
  ds: texts(
    [
      '',
      '2024',
      '2024-3',
      '2024-3-4',
      ' 2024-03-04 ',
      '2024-02-30',
      '2023-02-29',
      '2024-13-01',
      '2024-03-04T',
      '2024-03-04 x',
      '2024-03-04x',
      '24-03-04',
      '20240304',
      '2024/03/04',
      '2024-03-04 5',
      '2024-03-04 05:06',
      '2024-03-04T05:06:07',
      '2024-03-04 5:6:7',
      '2024-03-04 05:06:07.',
      '2024-03-04 05:06:07.1234567',
      '2024-03-04 24:00:00',
      '2024-03-04 05:06:60',
      '2024-03-04T05:06:07Z',
      '2024-03-04 05:06:07.5+02:00',
      '2024-03-04 05:06:07 -0330',
      '2024-03-04 05:06:07+1',
      '2024-03-04 05:06:07 UTC',
      '2024-03-04 05:06:07 GMT+8',
      '2024-03-04 05:06+02:00',
      '2024-03-04 05:06:07+19:00',
      '+12024-03-04',
      '0001-01-01',
      '0000-01-01',
      '-0044-03-15',
      'infinity',
      '2024-03-',
      '2024 ',
    ],
    () => `${day()} ${two(0, 23)}:${two(0, 59)}:${two(0, 59)}`,
  ),
  dt: scalars(
    'DATE',
    words(
      '1970-01-01 1969-12-31 2024-02-29 2023-02-28 2023-01-31 2023-03-31 2021-01-03 2024-12-30 2000-12-31 1600-01-01 9000-12-31',
    ),
    day,
  ),
  ts: scalars('TIMESTAMPTZ', TIMES, () => `${day()} ${two(0, 23)}:${two(0, 59)}:${two(0, 59)}.${digits(1, 6)}`),
  tz: texts([
    'UTC',
    'Europe/Paris',
    'Europe/Paris',
    'America/New_York',
    'Asia/Kolkata',
    '+08:00',
    '-03:30',
    'GMT+1',
    'Z',
  ]),
  bin: scalars('BLOB', ['', '\\x00', '\\xFF\\x80\\x01', '\\xC3\\xA9'], () => letters('abcdef', 1, 12)),
  js: texts([
    '',
    ' ',
    'null',
    '5',
    '"x"',
    '[]',
    '{}',
    'nonsense',
    '{"a":1',
    '{"a":1,}',
    '[1,2,null]',
    '[1,"x"]',
    '[{"a":1},{"a":2,"b":"y"},{"b":null}]',
    '{"a":null}',
    '{"A":1}',
    '{"a":1,"b":"x"}',
    ' { "a" : -7 , "b" : "é\\n\\"\\u00e9" } ',
    '{"a":"1","b":2}',
    '{"a":1.5,"b":true}',
    '{"a":1e10}',
    '{"a":3000000000}',
    '{"a":true}',
    '{"a":"NaN"}',
    '{"a":[1,2],"b":"x,]"}',
    '{"a":[1,"x"],"b":"y"}',
    '{"a":[]}',
    '{"a":[null]}',
    '{"a":["x"]}',
    '{"a":[{"b":7},{"b":8},{"c":9}]}',
    '{"a":[{"b":"z"}]}',
    '{"a":{"b":3,"c":[4]}}',
    '{"a":{"b":"no","c":[4]},"b":"k"}',
    '{"a b":1,"a.b":2}',
    '{"a":"2024-03-04"}',
    '{"a":"2024-03-04T05:06:07.5+01:00"}',
    '{"a":""}',
    '{"a":12.345}',
    '{"b":[[1],[2,3]]}',
  ]),
  ai: nested('INTEGER[]', ['[]', '[NULL]', '[1]', '[1, 2, 3]', '[NULL, 2, NULL, 2]'], () => list(() => int(-2, 4))),
  ad: nested('DOUBLE[]', ['[]', "['NaN', '1', '-inf', 'NaN']", '[1e10, 0.5]'], () => list(() => int(-4, 8) / 2)),
  ax: nested('VARCHAR[]', ['[]', '[NULL]', "['']", "['', 'a']"], () => list(() => quote(letters('abBé', 0, 2)))),
  aa: nested('INTEGER[][]', ['[]', '[[]]', '[[1, NULL], [1, 2], [1], []]'], () =>
    list(() => list(() => int(0, 2), 2), 3),
  ),
  st: nested(
    'STRUCT(a INTEGER, b VARCHAR)',
    ['{a: NULL, b: NULL}', '{a: 1, b: NULL}', "{a: NULL, b: 'a'}"],
    () => `{a: ${int(0, 2)}, b: ${quote(letters('a"é', 0, 2))}}`,
  ),
  sa: nested('STRUCT(a INTEGER, b VARCHAR)[]', ['[]', "[{a: 1, b: NULL}, {a: NULL, b: 'a'}]"], () =>
    list(() => `{a: ${int(0, 9)}, b: ${quote(letters('ab', 1, 1))}}`, 3),
  ),
  mp: nested(
    'MAP(VARCHAR, INTEGER)',
    ['MAP {}', "MAP {'a': NULL}"],
    () =>
      `MAP {${['b', 'a', '', 'é', 'c']
        .filter(() => chance(0.35))
        .map((key) => `'${key}': ${int(-3, 9)}`)
        .join(', ')}}`,
  ),
};

function deal({ type, edges, make }) {
  const values = ['NULL', 'NULL', 'NULL', ...edges];
  while (values.length < ROWS) values.push(make());
  const shuffled = values.map((value) => [random.next(), value]).sort(([a], [b]) => a - b);
  return shuffled.map(([, value]) => `CAST(${value} AS ${type})`);
}

/** Each pool is dealt twice, as `i` and `i2`. */
const COLUMNS = Object.entries(POOLS).flatMap(([name, pool]) => [name, `${name}2`].map((each) => [each, deal(pool)]));

/** `g` puts the rows in groups of 1, 2, 3 and more. */
const groupOf = (id) => [1, 3, 6, 10, 20].filter((edge) => id >= edge).length;

const row = (id) => `(${[id, groupOf(id), ...COLUMNS.map(([, values]) => values[id])].join(', ')})`;

export const INPUTS = `FROM (VALUES ${Array.from({ length: ROWS }, (_, id) => row(id)).join(',\n')})
  v(id, g, ${COLUMNS.map(([name]) => `"${name}"`).join(', ')})`;

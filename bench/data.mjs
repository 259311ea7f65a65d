// The generated tables. They are kept beside the peers, so each size is written once for each machine.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { installOnce, ROOT, tpchTables } from './services.mjs';

export const DUCKDB_PEER = path.join(ROOT, 'bench', 'peers', 'duckdb.mjs');
/** Raise this when a table's rows change. */
export const VERSION = 1;

export const literal = (text) => `'${text.replaceAll("'", "''")}'`;

/** A repeatable integer below `limit`. Each `stream` is independent of the others. */
const draw = (limit, stream, row = 'i') => `(hash(hash(${row}) // 16 + ${stream}) % ${limit})::BIGINT`;

export function write(select, file) {
  execFileSync(process.execPath, [DUCKDB_PEER], { input: `COPY (${select}) TO ${literal(file)}` });
}

/** Writes `columns` for each `i` below `rows`, and returns the folder. */
function table(name, rows, files, columns) {
  const edge = (file) => Math.floor((rows * file) / files);
  const folder = installOnce(`bench-${VERSION}-${name}-${rows}`, (target) => {
    fs.mkdirSync(path.join(target, 'rows'));
    for (let file = 0; file < files; file++) {
      const select = `SELECT ${columns} FROM range(${edge(file)}, ${edge(file + 1)}) t(i)`;
      write(select, path.join(target, 'rows', `${file}.parquet`));
    }
  });
  return path.join(folder, 'rows');
}

/** At scale 1, a million sightings, each recorded twice, of 50 items at 10,000 sites. */
export function topItemTables(scale) {
  const sites = Math.ceil(10_000 * scale);
  const sighting = `i // 2 AS sighting, ${draw(sites, 1, 'i // 2')} AS site, 'item_' || ${draw(50, 2, 'i // 2')} AS item`;
  return {
    sightings: table('sightings', sites * 100, 2, sighting),
    sites: table('sites', sites, 1, "i AS site, 'place_' || i AS place"),
  };
}

/** At scale 1, 20M sales of 5M customers. With `isSkewed`, every other sale is one customer's. */
export function joinTables(scale, isSkewed = false) {
  const customers = Math.ceil(5_000_000 * scale);
  const files = 2 * Math.ceil(scale);
  const key = isSkewed ? `if(i % 2 = 0, 0, ${draw(customers, 1)})` : draw(customers, 1);
  const sale = `i AS id, ${key} AS k, ${draw(10_000, 2)} / 100 AS price, 'item_' || ${draw(1000, 3)} AS item`;
  const customer = `i AS k, 'customer#' || lpad(i::VARCHAR, 9, '0') AS name, ${draw(25, 4)} AS nation`;
  return {
    sales: table(isSkewed ? 'skewed-sales' : 'sales', customers * 4, files * 2, sale),
    customers: table('customers', customers, files, customer),
  };
}

/**
 * At scale 1, 20M trades in no order and 5M quotes, half of each for one of 1,000 symbols. No two quotes have the same
 * time. A quote holds until about the next, but one in a million holds for a tenth of all the time.
 */
export function marketTables(scale) {
  const quotes = Math.ceil(5_000_000 * scale);
  const files = 2 * Math.ceil(scale);
  const symbol = (stream) => `if(i % 2 = 0, 0, ${draw(1000, stream)}) AS symbol`;
  const trade = `i AS id, ${symbol(1)}, ${draw(quotes * 20, 2)} AS t`;
  const length = `if(i % 1000000 = 0, ${quotes * 2}, ${draw(20, 4)})`;
  const quote = `${symbol(3)}, i * 20 AS since, i * 20 + ${length} AS until, ${draw(10_000, 5)} / 100 AS price`;
  return { trades: table('trades', quotes * 4, files * 2, trade), quotes: table('quotes', quotes, files, quote) };
}

/** The generator marks its strings as Arrow views, which Daft refuses, so every engine reads a plain copy. */
export function plainTpchTables(scale) {
  const tables = Object.entries(tpchTables(scale));
  const fileIn = (folder, name) => path.join(folder, `${name}.parquet`);
  const folder = installOnce(`bench-${VERSION}-tpch-${scale}`, (target) => {
    for (const [name, file] of tables) write(`FROM ${literal(file)}`, fileIn(target, name));
  });
  return Object.fromEntries(tables.map(([name]) => [name, fileIn(folder, name)]));
}

export const ORDER_SCHEMA = 'id BIGINT, k BIGINT, price DOUBLE, item VARCHAR, day DATE, note VARCHAR';

function textTable(name, extension, rows, columns) {
  const fileIn = (folder) => path.join(folder, `rows.${extension}`);
  const select = `SELECT ${columns} FROM range(${rows}) t(i)`;
  return fileIn(
    installOnce(`bench-${VERSION}-${name}-${extension}-${rows}`, (target) => write(select, fileIn(target))),
  );
}

/** At scale 1, 5M rows of numbers, text and dates in one file. */
export function orderText(extension, scale) {
  const columns = `i AS id, ${draw(5e6, 1)} AS k, ${draw(10_000, 2)} / 100 AS price, 'item_' || ${draw(1000, 3)} AS item,
    DATE '2030-01-01' + ${draw(1000, 4)}::INTEGER AS day, if(i % 10 = 0, 'late, and damaged', 'on time') AS note`;
  return { orders: textTable('orders', extension, Math.ceil(5e6 * scale), columns) };
}

/** 200 rows of 2,000 columns, which are integers, fractions, dates and text in turn. */
export function wideText() {
  const kinds = [(n) => n, (n) => `${n} / 8`, (n) => `DATE '2030-01-01' + ${n}::INTEGER`, (n) => `'v' || ${n}`];
  const columns = Array.from({ length: 2000 }, (_, c) => `${kinds[c % 4](draw(1000, c))} AS c${c}`);
  return { wide: textTable('wide', 'csv', 200, columns.join(', ')) };
}

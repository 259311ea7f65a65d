// Delta and Iceberg tables, made with the tests' writers. They are kept as the other generated tables are.
import fs from 'node:fs';
import path from 'node:path';
import { joinTables, literal, VERSION, write } from './data.mjs';
import { bytesOf, DeltaTable, IcebergTable, installOnce, metaData, numbered, protocol } from './services.mjs';

const COLUMNS = { id: 'long', k: 'long', price: 'double', item: 'string' };
const upTo = (length) => Array.from({ length }, (_, i) => i);

/** A tenth of a file's rows, with uneven gaps between them. The rule is given in SQL and in JavaScript. */
const IS_DELETED = '(pos * 7919) % 10007 < 1001';
const isDeleted = (pos) => (pos * 7919) % 10007 < 1001;

const deltaAdd = (name, size, stats, partitionValues = {}) => ({
  add: { path: name, size, partitionValues, dataChange: true, stats: JSON.stringify(stats) },
});

const SALES = {
  delta(root, files, hasDeletes) {
    const table = new DeltaTable(root);
    const adds = files.map(({ name, size, rows }) => {
      const add = deltaAdd(`data/${name}`, size, { numRecords: rows });
      return hasDeletes ? table.withVector(add, upTo(rows).filter(isDeleted)) : add;
    });
    table.commit([protocol('deletionVectors'), metaData(COLUMNS), ...adds]);
  },

  // Its deletes are Parquet files of positions, as Athena writes them.
  iceberg(root, files, hasDeletes) {
    const table = new IcebergTable(root, undefined, numbered(COLUMNS));
    const mapping = numbered(COLUMNS).map(({ id, name }) => ({ 'field-id': id, names: [name] }));
    table.properties['schema.name-mapping.default'] = JSON.stringify(mapping);
    const entries = files.map(({ name, rows }) => table.entry(path.join(root, 'data', name), rows));
    table.commit([entries]);
    if (!hasDeletes) return;
    const deletes = entries.map(({ file_path, record_count }) => {
      const file = file_path.replace(/\.parquet$/, '-deletes.parquet');
      write(
        `SELECT ${literal(file_path)} AS file_path, pos FROM range(${record_count}) t(pos) WHERE ${IS_DELETED}`,
        file,
      );
      return table.entry(file, upTo(record_count).filter(isDeleted).length, {
        content: 1,
        referenced_data_file: file_path,
      });
    });
    table.commit([deletes]);
  },
};

/** `own` has the join's very files of sales in a table of the format. `plain` has the rows that are left, in a folder. */
export function lakeSales(format, scale, hasDeletes) {
  const { sales } = joinTables(scale);
  const [total, count] = [4 * Math.ceil(5e6 * scale), fs.readdirSync(sales).length];
  const edge = (file) => Math.floor((total * file) / count);
  const own = installOnce(`bench-${VERSION}-${format}-${hasDeletes ? 'deletes' : 'sales'}-${total}`, (root) => {
    fs.mkdirSync(path.join(root, 'data'));
    const files = upTo(count).map((i) => {
      const name = `${i}.parquet`;
      fs.linkSync(path.join(sales, name), path.join(root, 'data', name));
      return { name, size: fs.statSync(path.join(sales, name)).size, rows: edge(i + 1) - edge(i) };
    });
    SALES[format](root, files, hasDeletes);
  });
  const live = () =>
    installOnce(`bench-${VERSION}-live-sales-${total}`, (folder) => {
      const all = `SELECT *, file_row_number AS pos FROM ${literal(path.join(sales, '*.parquet'))}`;
      write(`SELECT * EXCLUDE pos FROM (${all}) WHERE NOT (${IS_DELETED})`, path.join(folder, 'rows.parquet'));
    });
  return { own: { sales: own }, plain: { sales: hasDeletes ? live() : sales } };
}

const [FILE_ROWS, FILE_BYTES, FILES_A_DAY] = [100_000, 4_000_000, 1000];
const nameOf = (i) => `data/part-${String(i).padStart(8, '0')}-5f0c2b1e-7a44-4c1d-9b3e-0d6f8a2c4e71.parquet`;
const boundsOf = (i) => [
  { id: i * FILE_ROWS, k: 0, price: 0, item: 'item_0' },
  { id: (i + 1) * FILE_ROWS - 1, k: 4_999_999, price: 99.99, item: 'item_999' },
];

/** Each makes a commit or a manifest for each day. */
const MANY = {
  delta(root, days) {
    const table = new DeltaTable(root);
    table.commit([protocol(), metaData({ ...COLUMNS, day: 'integer' }, { partitionColumns: ['day'] })]);
    const nullCount = { id: 0, k: 0, price: 0, item: 0 };
    for (const [day, files] of days.entries())
      table.commit(
        files.map((i) => {
          const [minValues, maxValues] = boundsOf(i);
          return deltaAdd(
            nameOf(i),
            FILE_BYTES,
            { numRecords: FILE_ROWS, minValues, maxValues, nullCount },
            { day: `${day}` },
          );
        }),
      );
  },

  iceberg(root, days) {
    const spec = [{ source: 5, transform: 'identity', avro: 'int' }];
    const table = new IcebergTable(root, undefined, numbered({ ...COLUMNS, day: 'int' }), { spec });
    table.blockRecords = 500;
    const each = (valueFor) => numbered(COLUMNS).map((field) => ({ key: field.id, value: valueFor(field) }));
    const entryOf = (i, day) => {
      const [lower_bounds, upper_bounds] = boundsOf(i).map((ends) =>
        each(({ name, type }) => bytesOf(ends[name], type)),
      );
      const figures = { lower_bounds, upper_bounds, null_value_counts: each(() => 0) };
      return table.entry(path.join(root, nameOf(i)), FILE_ROWS, {
        file_size_in_bytes: FILE_BYTES,
        partition: [day],
        ...figures,
      });
    };
    table.commit(days.map((files, day) => files.map((i) => entryOf(i, day))));
  },
};

/** At scale 1, the metadata of 100,000 files of 4 MB. The files themselves are not there, since planning opens none. */
export function manyFiles(format, scale) {
  const days = upTo(Math.ceil(100 * scale)).map((day) => upTo(FILES_A_DAY).map((i) => day * FILES_A_DAY + i));
  return {
    sales: installOnce(`bench-${VERSION}-${format}-files-${days.length * FILES_A_DAY}`, (root) =>
      MANY[format](root, days),
    ),
  };
}

/** The sales in 100 days, and new prices for those of one day. */
export function salesByDay(scale) {
  const all = `${literal(path.join(joinTables(scale).sales, '*.parquet'))}`;
  const perDay = Math.ceil(200_000 * scale);
  const folder = installOnce(`bench-${VERSION}-days-${perDay}`, (root) => {
    write(`SELECT *, id // ${perDay} AS day FROM ${all}`, path.join(root, 'sales.parquet'));
    write(`SELECT id, price + 1 AS price FROM ${all} WHERE id // ${perDay} = 42`, path.join(root, 'changes.parquet'));
  });
  return { sales: path.join(folder, 'sales.parquet'), changes: path.join(folder, 'changes.parquet') };
}

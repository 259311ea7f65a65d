import fs from 'node:fs/promises';
import path from 'node:path';
import { present, QueryError } from '../../common/errors.js';
import { groupBy, mapInOrder, uniqueBy } from '../../common/lists.js';
import { sumOf } from '../../common/numbers.js';
import { mapParallel } from '../../common/parallel.js';
import { sameName } from '../../common/quote.js';
import type { Database } from '../../duckdb/database.js';
import type { Column } from '../../plan/expr.js';
import { isInteger, nominalWidth, nullOf, shapeOf } from '../../plan/types.js';
import type { ObjectInfo } from '../../store/object-store.js';
import { relativeUri } from '../../store/uri.js';
import { BUCKETS_FILE, bucketsOfFiles, parseBucketing } from '../buckets.js';
import { type Field, type Opening, type Piece, parseSchema, type Selection, type Table } from '../table.js';
import { fileColumns } from './columns.js';
import { Footer } from './footer.js';
import { mergeSchemas, type Version } from './merge-schemas.js';
import { rangesOf } from './ranges.js';
import { ruledOutRowGroups } from './statistics.js';

const PARALLEL_FOOTERS = 48;
const MAX_KEPT_FOOTERS = 32;
/** If the average row group has this share of a column's whole span, a range of values would rule few out. */
const SCATTERED = 0.9;

/** What planning keeps of a footer. The footer itself waits on disk at `copy`, for its statistics. */
export type Summary = Readonly<{
  file: ObjectInfo;
  copy: string;
  footerBytes: number;
  fingerprint: string;
  schema: number;
  /** `bytes` is by the place of a column. */
  rowGroups: readonly Readonly<{ rows: number; bytes: readonly number[] }>[];
}>;

type Schema = {
  id: number;
  uri: string;
  copy: string;
  leafPlaces: readonly number[];
  rows: number;
  plainBytes: number[];
  least: number[];
  greatest: number[];
  codeBytes: number[];
  /** The span of each row group, times its rows. */
  rowSpans: number[];
  /** The places of columns that statistics do not show to lie within 2^53. */
  mayBeHuge: Set<number>;
  /** Those of columns that they do not show to be all null. */
  mayHaveValues: Set<number>;
};

type Files = Pick<Opening, 'name' | 'files' | 'store' | 'database'> & Partial<Pick<Opening, 'once' | 'isPartial'>>;

/** Each column as each schema among the files has it. */
export async function readVersions(files: Files): Promise<Version[]> {
  return (await readSchemas(files)).versions;
}

async function readSchemas(files: Files) {
  const { summaries, schemas } = await readFooters(files);
  const fileFields = await mapInOrder(schemas, ({ uri, copy }) => fileColumns(files.database, uri, copy));
  // Footers arrive in any order, but the columns follow the order of the files.
  const versions = uniqueBy(summaries, ({ schema }) => schema).flatMap(({ schema, file }) =>
    present(fileFields[schema]).map((field, place): Version => {
      const { mayBeHuge, mayHaveValues } = present(schemas[schema]);
      return {
        name: field.name,
        type: field.ownType,
        uri: file.uri,
        fitsDouble: field.type === 'BIGINT' && !mayBeHuge.has(place),
        // An empty list has no values either.
        isAllNull: shapeOf(field.type).kind === 'scalar' && !mayHaveValues.has(place),
      };
    }),
  );
  return { summaries, schemas, fileFields, versions };
}

export async function openParquet(opening: Opening): Promise<Table> {
  const { name, options, database } = opening;
  if (options.schema !== undefined && opening.files.every(({ size }) => size === 0))
    return { name, fields: await parseSchema(opening, options.schema), rows: 0, pieces: async () => [] };
  const { summaries, schemas, fileFields, versions } = await readSchemas(opening);
  const placeIn = (schema: number, column: string) =>
    present(fileFields[schema]).findIndex((field) => sameName(field.name, column));
  const merged =
    options.schema === undefined
      ? await respelt(database, mergeSchemas(name, versions))
      : await parseSchema(opening, options.schema);
  const rows = sumOf(schemas, (schema) => schema.rows);
  const withStatistics = (field: Field): Field => {
    const ofEach = (figures: (schema: Schema) => number[]) =>
      schemas.flatMap((schema) => figures(schema)[placeIn(schema.id, field.name)] ?? []);
    const width =
      Math.ceil(
        sumOf(
          ofEach((schema) => schema.plainBytes),
          Number,
        ) / Math.max(1, rows),
      ) + 12;
    const least = Math.min(...ofEach((schema) => schema.least));
    const span = Math.max(...ofEach((schema) => schema.greatest)) - least + 1;
    const distinct = valuesCodedIn(
      sumOf(
        ofEach((schema) => schema.codeBytes),
        Number,
      ),
      rows,
    );
    const spans = sumOf(
      ofEach((schema) => schema.rowSpans),
      Number,
    );
    const isWide = nominalWidth(field.type) > 16 && width > nominalWidth(field.type);
    return {
      ...field,
      ...(isWide && { width }),
      ...(span > 0 &&
        (isInteger(field.type) || field.type === 'DATE') && {
          span,
          least,
          isScattered: spans > SCATTERED * span * rows && !opening.isPartial,
        }),
      ...(distinct && { distinct }),
    };
  };
  const named = summaries.map(({ file, fingerprint }) => ({ name: relativeUri(opening.uri, file.uri), fingerprint }));
  const bucketing = parseBucketing(await opening.metadata(BUCKETS_FILE));
  const bucketOf = bucketing && bucketsOfFiles(bucketing, merged, named);
  const buckets = bucketing &&
    bucketOf && {
      keys: bucketing.keys.map((key) => key.name),
      count: bucketing.buckets,
      sorted: new Set(bucketOf).size === bucketOf.length,
    };

  async function pieces({ columns, conditions }: Selection): Promise<Piece[]> {
    const clashing = merged.find(
      (field) => field.remark && columns.some((column) => sameName(column.name, field.name)),
    );
    if (clashing) throw new QueryError('BAD_DATA', `table ${name}: column "${clashing.name}" ${clashing.remark}`);
    if (opening.unread)
      return rangesOf(
        opening,
        columns.map(({ name }) => name),
        summaries,
        placeIn,
      );
    const ruledOut = new Map<string, Set<number>>();
    const placesOf = schemas.map(({ id }) => columns.map((column) => placeIn(id, column.name)));
    for (const [id, files] of groupBy(summaries, (summary) => summary.schema)) {
      const footers = {
        copies: files.map(({ copy }) => copy),
        fields: present(fileFields[id]),
        leafPlaces: present(schemas[id]).leafPlaces,
        placeOf: (column: Column) => placeIn(id, column.name),
      };
      for (const [copy, groups] of await ruledOutRowGroups(database, footers, conditions)) ruledOut.set(copy, groups);
    }
    return summaries.flatMap(({ file, copy, footerBytes, schema, rowGroups }, i) => {
      const places = present(placesOf[schema]);
      return rowGroups.flatMap(({ rows, bytes }, index): Piece[] => {
        if (rows === 0 || ruledOut.get(copy)?.has(index)) return [];
        const part = { format: 'parquet', file, footerBytes, rowGroups: [index], schema, places } as const;
        return [
          {
            part,
            rows,
            bytes: sumOf(bytes, Number),
            fetched: sumOf(places, (place) => bytes[place] ?? 0),
            bucket: bucketOf?.[i],
          },
        ];
      });
    });
  }

  return { name, fields: merged.map(withStatistics), rows, buckets, pieces };
}

/** Types are compared as text, so a struct's must be spelt as DuckDB spells it. */
function respelt(database: Database, fields: readonly Field[]): Promise<Field[]> {
  return mapInOrder(fields, async (field) =>
    field.type.includes('STRUCT(')
      ? { ...field, type: present((await database.describe(`SELECT ${nullOf(field.type)}`))[0]).type }
      : field,
  );
}

/**
 * Footers seldom count a column's values, but codes of n bits mean a dictionary of up to 2^n. Long codes say nothing
 * of a large table, whose row groups each have their own dictionary, and very short ones are runs of sorted values.
 */
function valuesCodedIn(bytes: number, rows: number): number | undefined {
  const bits = (8 * bytes) / rows;
  const values = Math.min(rows, Math.round(2 ** bits));
  return Number.isFinite(bits) && bits >= 0.9 && values <= 4096 ? values : undefined;
}

async function readFooters({
  name,
  files,
  store,
  database,
  once,
  isPartial,
}: Files): Promise<{ summaries: Summary[]; schemas: Schema[] }> {
  const filled = files.filter(({ size }) => size > 0);
  if (filled.length === 0)
    throw new QueryError('BAD_DATA', `table ${name} has no columns: ${files[0]?.uri} is empty; write it again`);
  const folder = await fs.mkdtemp(path.join(database.folder, 'footers-'));
  const schemas = new Map<string, Schema>();
  const summaries = await mapParallel(filled, PARALLEL_FOOTERS, async (file, index): Promise<Summary> => {
    const read = () => Footer.read(store, file);
    // The few files that a schema is first taken from are opened again with those that a scan reads.
    const footer = await (once && isPartial && filled.length <= MAX_KEPT_FOOTERS
      ? once(`footer ${file.uri} ${file.etag}`, read)
      : read());
    const copy = path.join(folder, `${index}.parquet`);
    await fs.writeFile(copy, footer.asFile());
    const { schemaKey, leafPlaces } = footer;
    const schema = schemas.get(schemaKey) ?? {
      id: schemas.size,
      uri: file.uri,
      copy,
      leafPlaces,
      rows: 0,
      plainBytes: [],
      least: [],
      greatest: [],
      codeBytes: [],
      rowSpans: [],
      mayBeHuge: new Set<number>(),
      mayHaveValues: new Set<number>(),
    };
    schemas.set(schemaKey, schema);
    for (const place of footer.mayBeHuge) schema.mayBeHuge.add(place);
    const rowGroups = footer.rowGroups.map(({ rows, chunks }) => {
      const bytes: number[] = [];
      schema.rows += rows;
      for (const { place, length, plainBytes, extremes, codeBytes, isAllNull } of chunks) {
        schema.least[place] = Math.min(schema.least[place] ?? Infinity, ...extremes);
        schema.greatest[place] = Math.max(schema.greatest[place] ?? -Infinity, ...extremes);
        schema.codeBytes[place] = (schema.codeBytes[place] ?? 0) + (codeBytes ?? Infinity);
        if (rows > 0 && !isAllNull) schema.mayHaveValues.add(place);
        schema.rowSpans[place] =
          (schema.rowSpans[place] ?? 0) + rows * Math.abs((extremes[1] ?? 0) - (extremes[0] ?? 0));
        bytes[place] = (bytes[place] ?? 0) + length;
        schema.plainBytes[place] = (schema.plainBytes[place] ?? 0) + plainBytes;
      }
      return { rows, bytes };
    });
    return {
      file,
      copy,
      footerBytes: footer.bytes.length,
      fingerprint: footer.fingerprint,
      schema: schema.id,
      rowGroups,
    };
  });
  return { summaries, schemas: [...schemas.values()] };
}

// One pass over a stretch of text, which finds where its records are and what its values can be read as. A worker can
// run it, so that a large table is inspected in parallel.
import fs from 'node:fs/promises';
import path from 'node:path';
import { QueryError } from '../../common/errors.js';
import type { Database } from '../../duckdb/database.js';
import type { ObjectStore } from '../../store/object-store.js';
import type { ReadOptions } from '../read-options.js';
import { CsvScanner } from './csv-scanner.js';
import { type Declared, declaredRecords, misfitSql } from './declared.js';
import type { Dialect, Span } from './dialect.js';
import { Evidence, type Findings, Inquiry } from './evidence.js';
import { JsonScanner } from './json-scanner.js';
import { Shape } from './json-shape.js';
import type { Structure } from './json-types.js';
import { LINES_PER_SPAN, type Normalizing, normalize, type Scanned } from './normalize.js';
import type { BadRows } from './scanner.js';

export type Inspection = Readonly<{
  table: string;
  dialect: Dialect;
  spans: readonly Span[];
  cutEvery: number;
  options: Pick<ReadOptions, 'null' | 'badRows' | 'decimal' | 'dates'>;
  declared?: readonly Declared[];
}>;

/** `hasTwin` is set if one JSON object has this key and another that differs from it only in case. */
export type ColumnFindings = Findings & Readonly<{ name: string; structure?: Structure; hasTwin?: boolean }>;

/** `misfits` are the rows that its cuts count, and that do not fit the declared types. */
export type SpanFindings = Pick<Scanned, 'cuts' | 'dropped' | 'bad'> & Readonly<{ misfits?: BadRows }>;

/** A span has no cuts if its start was guessed and what followed could not be read. */
export type Inspected = Readonly<{
  spans: readonly SpanFindings[];
  columns: readonly ColumnFindings[];
  /** Of JSON, as for its dialect. */
  isLined?: boolean;
  /** What it took, if a worker did it. */
  usage?: Readonly<Record<'puts' | 'gets' | 'inputBytes' | 'ms', number>>;
}>;

/** Runs inspections, here or elsewhere, and gives their results in order. */
export type Inspector = (inspections: readonly Inspection[]) => Promise<Inspected[]>;

export async function inspect(inspection: Inspection, store: ObjectStore, database: Database): Promise<Inspected> {
  const { spans, declared, options } = inspection;
  const normalizing = { ...inspection, store, skipsBad: options.badRows === 'skip' };
  try {
    if (!declared) return await findTypes(inspection, normalizing, database);
    const found = normalizing.skipsBad
      ? findMisfits(inspection, declared, normalizing, database)
      : normalize(spans, undefined, normalizing);
    return { spans: await found, columns: [] };
  } catch (error) {
    if (error instanceof QueryError && spans[0]?.line === undefined)
      return { spans: [{ cuts: [], dropped: 0 }], columns: [] };
    throw error;
  }
}

async function findTypes(
  { dialect, spans, options }: Inspection,
  normalizing: Normalizing,
  database: Database,
): Promise<Inspected> {
  const isCsv = dialect.format === 'csv';
  const inquiry = new Inquiry(
    database,
    isCsv && options.null === undefined && !dialect.isVerbatim,
    isCsv ? options.null : undefined,
  );
  const fields = isCsv ? dialect.names.map((name) => ({ name, evidence: new Evidence(inquiry) })) : [];
  const [evidence, shape] = [fields.map((field) => field.evidence), new Shape(inquiry)];
  let scanner = undefined as JsonScanner | undefined;
  let isLined = true;
  const scanned = await normalize(spans, undefined, {
    ...normalizing,
    scannerFor(scanning, { encoding }, span) {
      Object.assign(inquiry, { span, encoding });
      if (isCsv) return new CsvScanner(dialect, scanning, evidence);
      isLined &&= scanner?.isLined ?? true;
      scanner = new JsonScanner(dialect, scanning, shape);
      return scanner;
    },
    onRecords: () => inquiry.settle(false),
  });
  await inquiry.settle(true);
  const members = (shape.members ?? []).map(({ key, shape: own, evidence: values, family }) => ({
    name: key,
    ...(values as Evidence).findings,
    structure: own.structure,
    hasTwin: family.isTogether,
  }));
  return {
    spans: scanned,
    columns: [...fields.map(({ name, evidence: values }) => ({ name, ...values.findings })), ...members],
    isLined: isLined && scanner?.isLined && !shape.hasRepeats,
  };
}

/** Whether a row is skipped must not depend on the columns that a query uses, so all of them are tested. */
async function findMisfits(
  { dialect, spans, options }: Inspection,
  declared: readonly Declared[],
  normalizing: Normalizing,
  database: Database,
): Promise<SpanFindings[]> {
  const folder = await fs.mkdtemp(path.join(database.folder, 'text-'));
  try {
    const numbering = { ...normalizing, isNumbered: true, marker: options.null };
    const records = await declaredRecords(spans, path.join(folder, 'records'), declared, numbering);
    if (records.scanned.every(({ cuts }) => cuts.at(-1)?.rows === 0)) return records.scanned;
    const found = await database.rows<Record<'span' | 'count' | 'line' | 'cause', string>>(`
      SELECT COLUMNS(*)::VARCHAR FROM (
        SELECT line // ${LINES_PER_SPAN} AS span, count(*) AS count, min(line) % ${LINES_PER_SPAN} AS line, arg_min(cause, line) AS cause
        FROM (SELECT line, ${misfitSql(declared, records, dialect, options)} AS cause FROM ${records.from}) AS records
        WHERE cause IS NOT NULL GROUP BY 1)`);
    return records.scanned.map((scanned, i) => {
      const own = found.find(({ span }) => Number(span) === i);
      const misfits = own && {
        count: Number(own.count),
        line: Number(own.line) - (spans[i]?.line ?? 1),
        cause: own.cause,
      };
      return { ...scanned, misfits };
    });
  } finally {
    await fs.rm(folder, { recursive: true, force: true });
  }
}

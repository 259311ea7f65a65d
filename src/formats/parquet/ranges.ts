// A scan of many files is planned without their footers. Each task reads those of its own files, and checks them.
import { present } from '../../common/errors.js';
import { clamp, indexes, MB, sumOf } from '../../common/numbers.js';
import { mapParallel } from '../../common/parallel.js';
import { foldName, sameName } from '../../common/quote.js';
import type { Scan } from '../../plan/nodes.js';
import { shapeOf } from '../../plan/types.js';
import type { Fetching } from '../fetched.js';
import { type Opening, type ParquetRange, type Piece, SchemaSurprise } from '../table.js';
import { type FileColumn, schemasOf } from './columns.js';
import { Footer } from './footer.js';
import { holdsAll } from './merge-schemas.js';
import type { OpenedPart } from './read.js';
import type { Summary } from './table.js';

/** About a row group of the usual writers. */
const RANGE_BYTES = 32 * MB;

type Range = Pick<ParquetRange, 'file' | 'from' | 'to'>;

export function joinRanges<P extends Range>(before: P, after: P): P | undefined {
  return before.file.uri === after.file.uri && before.to === after.from ? { ...before, to: after.to } : undefined;
}

export function divideRange<P extends Range>(part: P, step = RANGE_BYTES): P[] {
  const { from, to } = part;
  return indexes(Math.ceil((to - from) / step)).map((i) => ({
    ...part,
    from: from + i * step,
    to: Math.min(to, from + (i + 1) * step),
  }));
}

/** Pieces of the unread files. Their rows and the bytes of the wanted columns are taken to be as in the files that were read. */
export function rangesOf(
  { unread = [], options, splitSize = RANGE_BYTES }: Opening,
  names: readonly string[],
  read: readonly Summary[],
  placeIn: (schema: number, name: string) => number,
): Piece[] {
  const total = (amount: (group: Summary['rowGroups'][number], file: Summary) => number) =>
    sumOf(read, (file) => sumOf(file.rowGroups, (group) => amount(group, file)));
  const size = sumOf(read, ({ file }) => file.size);
  const rowsPerByte = total(({ rows }) => rows) / size;
  const share = total(({ bytes }, { schema }) => sumOf(names, (name) => bytes[placeIn(schema, name)] ?? 0)) / size;
  return unread.flatMap(({ rows, ...file }) => {
    const whole = {
      format: 'parquet-range',
      file,
      from: 0,
      to: file.size,
      isDeclared: options.schema !== undefined,
    } as const;
    return divideRange(whole, clamp(splitSize, MB, RANGE_BYTES)).map((part): Piece => {
      const bytes = part.to - part.from;
      return {
        part,
        rows: Math.ceil(bytes * (rows === undefined ? rowsPerByte : rows / file.size)),
        isEstimated: true,
        bytes,
        fetched: Math.ceil(bytes * share),
      };
    });
  });
}

/** Reads the footers, and finds each range's row groups and where the scan's columns are. */
export async function openRanges(
  parts: readonly ParquetRange[],
  scan: Scan,
  { store, database, folder }: Fetching,
): Promise<OpenedPart[]> {
  const opened = await mapParallel(parts, 16, async (part) => ({ part, footer: await Footer.read(store, part.file) }));
  const schemas = await schemasOf(
    opened.map(({ part, footer }) => ({ file: part.file, footer })),
    database,
    folder,
  );
  return opened.map(({ part, footer }) => {
    const { id, fields } = present(schemas.get(footer.schemaKey));
    const places = scan.columns.map(({ name }) => fields.findIndex((field) => sameName(field.name, name)));
    if (!part.isDeclared) checkSchema(part.file.uri, footer, fields, places, scan);
    const rowGroups = footer.groupsBetween(part.from, part.to);
    return {
      format: 'parquet',
      file: part.file,
      footerBytes: footer.bytes.length,
      rowGroups,
      schema: id,
      places,
      footer,
    };
  });
}

function checkSchema(
  uri: string,
  footer: Footer,
  fields: readonly FileColumn[],
  places: readonly number[],
  scan: Scan,
): void {
  const added = fields.find(({ name }) => scan.unknownNames?.includes(foldName(name)));
  if (added) throw new SchemaSurprise(`${uri} has a column "${added.name}"`);
  for (const [i, place] of places.entries()) {
    const [field, { type }] = [fields[place], present(scan.columns[i])];
    if (!field || field.type === type) continue;
    const isAllNull =
      shapeOf(field.type).kind === 'scalar' &&
      footer.rowGroups.every(({ chunks }) => chunks.every((chunk) => chunk.place !== place || chunk.isAllNull));
    const fitsDouble = field.type === 'BIGINT' && !footer.mayBeHuge.includes(place);
    if (!holdsAll(type, { name: field.name, type: field.ownType, uri, fitsDouble, isAllNull }))
      throw new SchemaSurprise(`"${field.name}" is ${field.type} in ${uri}, and not ${type}`);
  }
}

import { groupBy } from '../../common/lists.js';
import { foldName } from '../../common/quote.js';
import type { ReadOptions } from '../read-options.js';
import type { Dialect } from './dialect.js';
import type { ColumnFindings } from './inspect.js';
import { mergeStructures, nestedType, type Structure } from './json-types.js';
import { ALL_BITS, bitsOf, READINGS, type ReadingName } from './readings.js';

/** What was found in all the files that have one dialect. */
export type DialectFindings = Readonly<{ dialect: Dialect; columns: readonly ColumnFindings[] }>;

/** `readings` has one for each dialect. With a `doubt`, the column can be read in two ways, and may not be used. */
export type TextColumn = Readonly<{
  name: string;
  type: string;
  readings: readonly (ReadingName | undefined)[];
  doubt?: Readonly<{ cause: string; options: string }>;
}>;

const NAMES = Object.keys(READINGS) as ReadingName[];
const POINT = bitsOf('point', 'groupedPoint');
const COMMA = bitsOf('comma', 'groupedComma');
const DMY = bitsOf('dmyDate', 'dmyTimestamp');
const MDY = bitsOf('mdyDate', 'mdyTimestamp');
const UNDECIDED = bitsOf('bigint', 'hugeint', 'onlyMarkers');

function allowedBy({ decimal, dates }: ReadOptions): number {
  const barred =
    (decimal === '.' ? COMMA : decimal === ',' ? POINT : 0) | (dates === 'dmy' ? MDY : dates === 'mdy' ? DMY : 0);
  return ALL_BITS & ~barred;
}

const maskOf = (findings: readonly ColumnFindings[]) => findings.reduce((mask, column) => mask & column.mask, ALL_BITS);

/** One schema for a table: each column has the first type that all its values, in every file, can be read as. */
export function chooseColumns(layouts: readonly DialectFindings[], options: ReadOptions): TextColumn[] {
  const byName = layouts.map(({ columns }) => groupBy(columns, ({ name }) => foldName(name)));
  const everywhere = groupBy(
    layouts.flatMap(({ columns }) => columns),
    ({ name }) => foldName(name),
  );
  const marks = byName.map((columns) => decimalMarkOf([...columns.values()].map(maskOf)));
  return [...everywhere].map(([key, all]): TextColumn => {
    const name = all[0]?.name || 'column';
    const structure = all.reduce<Structure>((merged, column) => mergeStructures(merged, column.structure), 'NULL');
    if (typeof structure !== 'string')
      return {
        name,
        type: nestedType(
          structure,
          all.some((column) => column.hasWideNumbers),
        ),
        readings: [],
      };
    if (structure === 'BOOLEAN') return { name, type: 'BOOLEAN', readings: layouts.map(() => 'boolean') };
    const whole = maskOf(all) & allowedBy(options);
    const masks = byName.map((columns) => maskOf(columns.get(key) ?? []) & allowedBy(options));
    const readingsAs = (type: string, mask: number) =>
      NAMES.filter((reading) => READINGS[reading].type === type && mask & bitsOf(reading));
    const type = NAMES.map((reading) => READINGS[reading].type).find((candidate) =>
      masks.every((mask) => readingsAs(candidate, mask).length > 0),
    );
    if (type === undefined || whole & bitsOf('onlyMarkers') || structure === 'JSON')
      return { name, type: 'VARCHAR', readings: [] };
    const choices = masks.map((own, i) => {
      // What other files show settles what one leaves open.
      const mask = readingsAs(type, whole).length > 0 ? whole : own;
      if (type === 'DOUBLE') return chooseNumber(mask, options.decimal ?? marks[i], layouts[i]?.dialect, options);
      return { reading: readingsAs(type, mask)[0], doubt: dateDoubt(mask, readingsAs(type, mask)[0], options) };
    });
    return {
      name,
      type,
      readings: choices.map(({ reading }) => reading),
      doubt: choices.find(({ doubt }) => doubt)?.doubt,
    };
  });
}

/** The mark that some column must have, if the columns agree. */
function decimalMarkOf(masks: readonly number[]): string | undefined {
  const needs = (own: number, other: number) =>
    masks.some((mask) => !(mask & UNDECIDED) && mask & own && !(mask & other));
  const [point, comma] = [needs(POINT, COMMA), needs(COMMA, POINT)];
  return point === comma ? undefined : point ? '.' : ',';
}

type Choice = Readonly<{ reading: ReadingName | undefined; doubt?: TextColumn['doubt'] }>;

function chooseNumber(
  mask: number,
  mark: string | undefined,
  dialect: Dialect | undefined,
  { decimal }: ReadOptions,
): Choice {
  const first = (bits: number) => NAMES.find((reading) => mask & bits & bitsOf(reading));
  const [point, comma] = [first(POINT), first(COMMA)];
  const doubt = (example: string) => ({
    cause: `numbers such as ${example}, whose decimal mark cannot be told`,
    options: 'decimal=. or decimal=,',
  });
  if (point === 'point' && (comma === 'comma' || comma === undefined || mark !== ',')) return { reading: point };
  if (!point) {
    // Between commas, "1,2" may as well be a list.
    const isPlain = decimal !== undefined || dialect?.format !== 'csv' || dialect.delimiter !== 44;
    return { reading: comma, doubt: isPlain ? undefined : doubt('"2,5"') };
  }
  if (!comma || mark === '.') return { reading: point };
  return {
    reading: comma,
    doubt: mark === ',' && comma === 'comma' ? undefined : doubt(comma === 'comma' ? '1,234' : '1.234'),
  };
}

function dateDoubt(mask: number, reading: ReadingName | undefined, { dates }: ReadOptions): TextColumn['doubt'] {
  if (dates !== undefined || !reading || !(bitsOf(reading) & (DMY | MDY)) || mask & bitsOf('onlyMarkers'))
    return undefined;
  const isOpen = (mask & DMY && mask & MDY && !(mask & bitsOf('symmetric'))) || !(mask & bitsOf('fullYear'));
  return isOpen
    ? {
        cause: 'dates such as 01/02/2031, in which the day and the month are ambiguous',
        options: 'dates=dmy or dates=mdy',
      }
    : undefined;
}

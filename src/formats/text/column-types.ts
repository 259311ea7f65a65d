import { groupBy } from '../../common/lists.js';
import { sumOf } from '../../common/numbers.js';
import { distinctNames, foldName } from '../../common/quote.js';
import type { ReadOptions } from '../read-options.js';
import type { Dialect } from './dialect.js';
import { MAX_STRAYS } from './evidence.js';
import { mergeStructures, nestedType, type Structure } from './json-types.js';
import { ALL_BITS, bitsOf, READINGS, type ReadingName } from './readings.js';
import type { Surveyed, SurveyedColumn } from './survey.js';

/** With a `doubt`, the column can be read in two ways, and may not be used. */
export type TextColumn = Readonly<{
  name: string;
  type: string;
  /** For each dialect: what its files call the column, and how their text is read. */
  sources: readonly Readonly<{ names: readonly string[]; reading?: ReadingName }>[];
  doubt?: Readonly<{ cause: string; options: string }>;
  /** Set if it is text only because of a few values. */
  remark?: string;
}>;

const NAMES = Object.keys(READINGS) as ReadingName[];
const TYPES = [...new Set(NAMES.map((reading) => READINGS[reading].type))];
const POINT = bitsOf('point', 'groupedPoint');
const COMMA = bitsOf('comma', 'groupedComma');
const DMY = bitsOf('dmyDate', 'dmyTimestamp');
const MDY = bitsOf('mdyDate', 'mdyTimestamp');
const UNDECIDED = bitsOf('bigint', 'hugeint', 'onlyMarkers', 'addresses');

function allowedBy({ decimal, dates }: ReadOptions): number {
  const barred =
    (decimal === '.' ? COMMA : decimal === ',' ? POINT : 0) | (dates === 'dmy' ? MDY : dates === 'mdy' ? DMY : 0);
  return ALL_BITS & ~barred;
}

const maskOf = (findings: readonly SurveyedColumn[]) => findings.reduce((mask, column) => mask & column.mask, ALL_BITS);

type Group = Pick<Surveyed, 'dialect' | 'columns'>;

/** One schema for a table: each column has the first type that all its values, in every file, can be read as. */
export function chooseColumns(groups: readonly Group[], options: ReadOptions): TextColumn[] {
  const found = groups.flatMap(({ columns }) => columns);
  // Keys that differ only in case are one column, unless an object has both.
  const twins = new Set(found.filter(({ hasTwin }) => hasTwin).map(({ name }) => foldName(name)));
  const keyOf = ({ name }: SurveyedColumn) => (twins.has(foldName(name)) ? name : foldName(name));
  const byKey = groups.map(({ columns }) => groupBy(columns, keyOf));
  const marks = byKey.map((columns) =>
    decimalMarkOf([...columns.values()].filter((all) => !all.some(({ strays }) => strays)).map(maskOf)),
  );
  const everywhere = [...groupBy(found, keyOf)];
  const names = distinctNames(everywhere.map(([, all]) => all[0]?.name || 'column'));
  return everywhere.map(([key, all], place) => {
    const own = byKey.map((columns) => columns.get(key) ?? []);
    const { readings = [], ...typed } = typeOf(all, own, groups, marks, options);
    const sources = own.map((each, i) => ({ names: [...new Set(each.map(({ name }) => name))], reading: readings[i] }));
    return { name: names[place] ?? '', sources, ...typed };
  });
}

type Typed = Pick<TextColumn, 'type' | 'doubt' | 'remark'> &
  Readonly<{ readings?: readonly (ReadingName | undefined)[] }>;

function typeOf(
  all: readonly SurveyedColumn[],
  byGroup: readonly (readonly SurveyedColumn[])[],
  groups: readonly Group[],
  marks: readonly (string | undefined)[],
  options: ReadOptions,
): Typed {
  const structure = all.reduce<Structure>((merged, column) => mergeStructures(merged, column.structure), 'NULL');
  if (typeof structure !== 'string') return { type: nestedType(structure) };
  if (structure === 'BOOLEAN') return { type: 'BOOLEAN', readings: groups.map(() => 'boolean') };
  const whole = maskOf(all) & allowedBy(options);
  const masks = byGroup.map((own) => maskOf(own) & allowedBy(options));
  const readingsAs = (type: string, mask: number) =>
    NAMES.filter((reading) => READINGS[reading].type === type && mask & bitsOf(reading));
  const type = TYPES.find((candidate) => masks.every((mask) => readingsAs(candidate, mask).length > 0));
  const isText = bitsOf('onlyMarkers') | (options.decimal === ',' ? 0 : bitsOf('addresses'));
  if (type === undefined || whole & isText) return { type: 'VARCHAR' };
  const strays = sumOf(all, (column) => column.strays);
  const { stray, strayAt } = all.find((column) => column.stray) ?? {};
  if (stray && strays <= MAX_STRAYS)
    return {
      type: 'VARCHAR',
      remark: `is text and not ${type} because of ${JSON.stringify(stray.value)} in ${strayAt}`,
    };
  if (stray || structure === 'JSON') return { type: 'VARCHAR' };
  const choices = masks.map((own, i) => {
    // What other files show settles what one leaves open.
    const mask = readingsAs(type, whole).length > 0 ? whole : own;
    if (type === 'DOUBLE') return chooseNumber(mask, options.decimal ?? marks[i], groups[i]?.dialect, options);
    return { reading: readingsAs(type, mask)[0], doubt: dateDoubt(mask, readingsAs(type, mask)[0], options) };
  });
  return { type, readings: choices.map(({ reading }) => reading), doubt: choices.find(({ doubt }) => doubt)?.doubt };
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
    cause: `numbers whose decimal mark cannot be told, written like ${example}`,
    options: 'decimal=. or decimal=,',
  });
  if (point === 'point' && (comma === 'comma' || comma === undefined || mark !== ',')) return { reading: point };
  if (!point) {
    // Between commas, "1,2" may as well be a list.
    const isPlain = decimal !== undefined || dialect?.format !== 'csv' || dialect.delimiter !== 44;
    return { reading: comma, doubt: isPlain ? undefined : doubt('"2,5" between commas, which could also be lists') };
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

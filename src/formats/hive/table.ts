import { present, QueryError } from '../../common/errors.js';
import { groupBy, mapInOrder, uniqueBy } from '../../common/lists.js';
import { foldName, quoteList, quoteName, sameName } from '../../common/quote.js';
import { usesOnly } from '../../plan/expr.js';
import { isNumeric } from '../../plan/types.js';
import { joinUri } from '../../store/uri.js';
import { type Field, type Opening, type Piece, parseSchema, type Selection, type Table } from '../table.js';
import { type FolderValue, locate, valuesIn } from './names.js';
import { ruleOut } from './prune.js';
import type { FileInFolders } from './read.js';
import { PARTITIONS_FILE, parseKeys } from './stored-types.js';

/** A file's folder values, by folded column name. */
type Values = Map<string, string | null>;

/** `everywhere` is set if each file lies in such a folder. */
type FolderColumn = Readonly<{ name: string; texts: readonly string[]; everywhere: boolean }>;

type Open = (opening: Opening) => Promise<Table>;

/** Opens a table, and adds a column for each name in its `name=value` folders, and one for the file's name if that is asked for. */
export async function withFolderColumns(opening: Opening, open: Open): Promise<Table> {
  const { schema, filename } = opening.options;
  const all = [...opening.files, ...(opening.unread ?? [])];
  // Some tools make an empty object to stand for a folder, and it then lies outside that folder.
  const counted = all.some(({ size }) => size > 0) ? all.filter(({ size }) => size > 0) : all;
  const located = counted.map(({ uri }) => ({
    uri,
    ...locate(opening.locationOf?.(uri) ?? opening.uri, uri),
    ...(opening.partitionOf && { values: opening.partitionOf(uri) }),
  }));
  const byName = groupBy(
    located.flatMap(({ values }) => values),
    ({ name }) => foldName(name),
  );
  if (byName.size === 0 && filename === undefined && !opening.partitionOf) return open(opening);
  const valuesOf = new Map(located.map(({ uri, values }) => [uri, byFoldedName(uri, values)]));
  const others = groupBy(opening.otherFolders?.flatMap((folder) => valuesIn(folder.split('/'))) ?? [], ({ name }) =>
    foldName(name),
  );
  const keys = [...byName].map(([folded, found]) => ({
    name: present(found[0]).name,
    texts: [...new Set([...found, ...(others.get(folded) ?? [])].flatMap(({ value }) => value ?? []))],
    everywhere: found.length === located.length,
  }));
  const declared = schema === undefined ? [] : await parseSchema(opening, schema);
  const inner = await openFiles(opening, declared, keys, open);
  const stored = parseKeys(
    joinUri(located[0]?.root ?? opening.uri, PARTITIONS_FILE),
    await opening.metadata(PARTITIONS_FILE),
  );
  const added = await mapInOrder(keys, async (key): Promise<Field> => {
    const inFiles = named(inner.fields, key.name);
    const fixed = named(declared, key.name) ?? (key.everywhere ? undefined : inFiles);
    const type = await typeOf(opening, key, fixed?.type, (named(stored, key.name) ?? inFiles)?.type);
    return {
      name: (fixed ?? inFiles ?? key).name,
      type,
      distinct: Math.max(1, key.texts.length),
      isPartitionKey: true,
    };
  });
  const fields = uniqueBy([...declared, ...inner.fields, ...added], ({ name }) => foldName(name)).map(
    (field) => named(added, field.name) ?? named(inner.fields, field.name) ?? field,
  );
  if (filename !== undefined) {
    if (named(fields, filename))
      throw new QueryError(
        'BAD_OPTION',
        `table ${opening.name} already has a column "${filename}"; give --read ${opening.name}.filename another name`,
      );
    fields.push({ name: filename, type: 'VARCHAR' });
    for (const [uri, values] of valuesOf) values.set(foldName(filename), uri);
  }

  async function pieces({ columns, conditions }: Selection): Promise<Piece[]> {
    const read = columns.filter(({ name }) => named(inner.fields, name) && !named(keys, name)?.everywhere);
    const own = read.filter(({ name }) => !named(keys, name));
    const fromFolders = columns.filter((column) => !read.includes(column));
    const found = await inner.pieces({
      columns: read,
      conditions: conditions.filter((condition) => usesOnly(condition, own)),
    });
    const valuesAt = ({ part }: Piece) => present('file' in part ? valuesOf.get(part.file.uri) : undefined);
    const textsOf = (piece: Piece) => fromFolders.map(({ name }) => valuesAt(piece).get(foldName(name)) ?? null);
    const ruledOut = await ruleOut(opening.database, fromFolders, found.map(textsOf), conditions);
    return found.flatMap((piece) => {
      const { part } = piece;
      if (ruledOut.has(JSON.stringify(textsOf(piece))) || !('file' in part)) return [];
      const sources = columns.map((column) => {
        const value = valuesAt(piece).get(foldName(column.name));
        const inFile = read.includes(column);
        return value === undefined && inFile ? { inFile } : { inFile, value: value ?? null };
      });
      const file: FileInFolders = { ...part.file, sources };
      return [{ ...piece, part: { ...part, file } }];
    });
  }

  return { ...inner, fields, buckets: undefined, pieces };
}

function named<T extends Readonly<{ name: string }>>(items: readonly T[], name: string): T | undefined {
  return items.find((item) => sameName(item.name, name));
}

function byFoldedName(uri: string, values: readonly FolderValue[]): Values {
  const map = new Map(values.map(({ name, value }) => [foldName(name), value]));
  if (map.size === values.length) return map;
  throw new QueryError('BAD_DATA', `the folders of ${uri} name one column twice; rename one of them`);
}

/** A declared schema may list the folders' columns, which the files usually lack. */
async function openFiles(
  opening: Opening,
  declared: readonly Field[],
  keys: readonly FolderColumn[],
  open: Open,
): Promise<Table> {
  const rest = declared.filter(({ name }) => !named(keys, name)?.everywhere);
  if (rest.length === declared.length) return open(opening);
  const schema = rest.map(({ name, type }) => `${quoteName(name)} ${type}`).join(', ') || undefined;
  try {
    return await open({ ...opening, options: { ...opening.options, schema } });
  } catch (error) {
    if (!(error instanceof QueryError) || opening.partitionOf) throw error;
    return open(opening).catch(() => Promise.reject(error));
  }
}

/** Failing a `fixed` or a `likely` type, one is chosen only if it prints each value just as the folder spells it. */
async function typeOf(
  { database, name: table }: Opening,
  { name, texts }: FolderColumn,
  fixed?: string,
  likely?: string,
): Promise<string> {
  const firstWhere = async (test: string) =>
    (await database.texts(`SELECT min(v) FROM unnest(${quoteList(texts)}::VARCHAR[]) t(v) WHERE ${test}`))[0] ?? null;
  const respelt = (type: string) => `TRY_CAST(v AS ${type})::VARCHAR IS DISTINCT FROM v`;
  const misfit = (type: string) =>
    isNumeric(type)
      ? `TRY_CAST(v AS ${type}) IS NULL OR TRY_CAST(v AS ${type})::VARCHAR::DOUBLE <> TRY_CAST(v AS DOUBLE)`
      : `TRY_CAST(v AS ${type}) IS NULL`;
  if (fixed) {
    const bad = await firstWhere(misfit(fixed));
    if (bad === null) return fixed;
    throw new QueryError(
      'BAD_DATA',
      `table ${table}: the folder ${name}=${bad} does not hold a ${fixed}; declare ${name} as VARCHAR in --read ${table}.schema`,
    );
  }
  if (likely && (await firstWhere(misfit(likely))) === null) return likely;
  for (const type of texts.length > 0 ? ['BIGINT', 'DATE', 'TIMESTAMP'] : []) {
    if ((await firstWhere(`${respelt(type)} OR v LIKE '%infinity'`)) === null) return type;
  }
  return 'VARCHAR';
}

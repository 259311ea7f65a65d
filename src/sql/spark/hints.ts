import { QueryError, suggest } from '../../common/errors.js';
import { sameName } from '../../common/quote.js';
import type { JoinHint } from '../../plan/nodes.js';
import { objectsIn, type QueryAst, type SelectAst, type TableAst } from '../ast.js';
import { positionAfter } from '../position.js';
import { isWord, nameOf, type Token, tokenize } from './tokens.js';

type Hint = Readonly<{ name: string; strategy: JoinHint['strategy']; tables: string[] }>;
type Fail = (problem: string, wayOut: string) => QueryError;

export const STRATEGIES: ReadonlyMap<string, JoinHint['strategy']> = new Map([
  ['BROADCAST', 'broadcast'],
  ['BROADCASTJOIN', 'broadcast'],
  ['MAPJOIN', 'broadcast'],
  ['MERGE', 'merge'],
  ['MERGEJOIN', 'merge'],
  ['SHUFFLE_MERGE', 'merge'],
  ['SHUFFLE_HASH', 'hash'],
]);

/** Marks the tables that hints name. The parser drops comments, so they are read from the tokens. */
export function applyHints(ast: QueryAst, sql: string, tokens: readonly Token[]): void {
  let previous: Token | undefined;
  let selects: ReturnType<typeof selectsInOrder> | undefined;
  for (const token of tokens) {
    if (token.kind !== 'comment') previous = token;
    if (token.kind !== 'comment' || !token.text.startsWith('/*+')) continue;
    const before = sql.slice(0, token.start);
    const fail: Fail = (problem, wayOut) => new QueryError('BAD_QUERY', `${problem} ${positionAfter(before)}${wayOut}`);
    const body = tokenize(token.text.slice(3, -2));
    if (!isWord(previous, 'SELECT')) {
      if (isWord(body[0], ...STRATEGIES.keys())) throw fail('a hint is out of place', '; put it right after SELECT');
      continue;
    }
    selects ??= selectsInOrder(ast);
    const offset = Buffer.byteLength(before);
    const select = selects.find(({ start }) => start > offset)?.select;
    for (const hint of readHints(body, fail)) mark(select ? tablesOf(select.from_table) : [], hint, fail);
  }
}

function readHints(body: readonly Token[], fail: Fail): Hint[] {
  const shape = body.map(({ kind, text }) => (['word', 'quoted', 'backticked'].includes(kind) ? 'n' : text)).join('');
  const hints: Hint[] = [];
  for (const [i, token] of body.entries()) {
    if (i === 0 || body[i + 1]?.text === '(') {
      const name = token.text.toUpperCase();
      const strategy = STRATEGIES.get(name);
      if (!strategy) throw fail(`unknown hint ${token.text}`, suggest(name, [...STRATEGIES.keys()]));
      hints.push({ name, strategy, tables: [] });
    } else if (token.kind !== 'other') hints.at(-1)?.tables.push(nameOf(token));
  }
  if (!/^(n\(n(,n)*\),?)*$/.test(shape)) throw fail('cannot read the hint', '; write it as /*+ BROADCAST(a, b) */');
  return hints;
}

function mark(tables: readonly TableAst[], { name, strategy, tables: wanted }: Hint, fail: Fail): void {
  const ownName = (table: TableAst) => (table.type === 'BASE_TABLE' ? table.table_name : '');
  const label = (table: TableAst) => table.alias || ownName(table);
  for (const target of wanted) {
    const labelled = tables.filter((table) => sameName(label(table), target));
    const found = labelled.length > 0 ? labelled : tables.filter((table) => sameName(ownName(table), target));
    if (found.length === 0) {
      const wayOut = suggest(target, tables.map(label).filter(Boolean), 'remove it');
      throw fail(`the hint ${name} names "${target}", which is not in the FROM of its SELECT`, wayOut);
    }
    for (const table of found) {
      if (table.hint && table.hint !== strategy) throw fail(`two hints disagree about "${target}"`, '; keep one');
      table.hint = strategy;
    }
  }
}

function tablesOf(from: TableAst): TableAst[] {
  return from.type === 'JOIN' ? [...tablesOf(from.left), ...tablesOf(from.right)] : [from];
}

/** A SELECT has no position of its own, so that of its first column stands in. */
function selectsInOrder(ast: QueryAst): { select: SelectAst; start: number }[] {
  const selects = [...objectsIn(ast)].filter(({ type }) => type === 'SELECT_NODE') as SelectAst[];
  const startOf = ({ select_list }: SelectAst) =>
    [...objectsIn(select_list[0])].reduce(
      (least, { query_location: at }) => (typeof at === 'number' ? Math.min(least, at) : least),
      Number.MAX_SAFE_INTEGER,
    );
  return selects.map((select) => ({ select, start: startOf(select) })).sort((a, b) => a.start - b.start);
}

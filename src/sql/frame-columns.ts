// A Column can stand for something that no name can: a column of one frame in a self-join, the file that a row came
// from, a seeded random number. Its SQL is then a name with a marker in the place of a table, which is resolved here.
import { QueryError } from '../common/errors.js';
import { type Column, type Expr, usesOnly } from '../plan/expr.js';
import { columnsOf, type Plan } from '../plan/nodes.js';
import { type ColumnRefAst, type ExprAst, objectsIn, type SelectAst } from './ast.js';
import { reference } from './build.js';
import { type Field, type Relation, resolve, unknownColumn, visibleFields } from './scope.js';

/** The first is followed by a frame's id, and the second by a seed. */
export const [FRAME, RANDOM, INPUT_FILE] = ['$frame ', '$random ', '$input file'];

/** Generated SQL as it may be shown. */
export const withoutMarkers = (text: string): string =>
  text.replace(/["`]\$(frame \d+|random -?\d+|input file)["`]\./g, '');

const namesIn = (ast: SelectAst) => [...objectsIn(ast)].filter((part) => part.class === 'COLUMN_REF') as ColumnRefAst[];

export function seedsIn(ast: SelectAst): string[] {
  const markers = namesIn(ast).map(({ column_names: [first = ''] }) => first);
  return [...new Set(markers.filter((name) => name.startsWith(RANDOM)).map((name) => name.slice(RANDOM.length)))];
}

/** What one query's frames were bound to. A frame that is used twice is bound twice, to different columns. */
export class FrameColumns {
  /** Set once a step asks for its rows' files, before the tables below it are bound. */
  wantsFiles = false;
  readonly files: Column[] = [];
  private readonly bound = new Map<number, Relation[]>();
  private readonly joined = new Set<Plan>();

  note(frame: number, relation: Relation): Relation {
    this.bound.set(frame, [...(this.bound.get(frame) ?? []), relation]);
    return relation;
  }

  noteJoined(...sides: readonly Relation[]): void {
    for (const { plan } of sides) this.joined.add(plan);
  }

  /** If both sides of a join come from the frame, the one that is the frame itself is meant. */
  find(frame: number, path: readonly string[], fields: readonly Field[]): Expr {
    const here = fields.flatMap(({ column, merged }) => [column, merged?.column ?? column]);
    const found = (this.bound.get(frame) ?? []).flatMap(({ plan, fields: own }) => {
      const expr = resolve(own, path);
      if (!expr) throw unknownColumn(path, own);
      return usesOnly(expr, here) ? [{ expr, isJoined: this.joined.has(plan) }] : [];
    });
    const [meant, rival] = found.length > 1 ? found.filter(({ isJoined }) => isJoined) : found;
    if (meant && !rival) return meant.expr;
    const name = path.join('.');
    throw found.length > 1
      ? new QueryError(
          'BAD_QUERY',
          `both sides of a join have that frame's column "${name}"; give each side a name with alias(), and write col('name.${name}')`,
        )
      : new QueryError(
          'UNKNOWN_COLUMN',
          `the column "${name}" belongs to a frame that is not part of this one, or has been dropped, replaced, combined or cached since; write col('${name}')`,
        );
  }

  /** Settles, in place, what each marked name means over `sides`. `draws` has the random number for each seed. */
  resolve(ast: SelectAst, sides: readonly Relation[], draws: ReadonlyMap<string, Column> = new Map()): void {
    const fields = sides.flatMap((side) => side.fields);
    for (const name of namesIn(ast)) {
      const [marker = '', ...path] = name.column_names;
      const meant = marker.startsWith(FRAME)
        ? this.find(Number(marker.slice(FRAME.length)), path, fields)
        : marker === INPUT_FILE
          ? this.fileOf(sides)
          : marker.startsWith(RANDOM) && (draws.get(marker.slice(RANDOM.length)) ?? refuseSeed());
      if (meant) Object.assign(name, { column_names: path.slice(-1), meant: () => meant });
    }
    ast.select_list = ast.select_list.flatMap((item) => this.expandStar(item, fields) ?? item);
  }

  private expandStar(item: ExprAst, fields: readonly Field[]): ExprAst[] | undefined {
    if (item.class !== 'STAR' || !item.relation_name.startsWith(FRAME)) return undefined;
    const frame = Number(item.relation_name.slice(FRAME.length));
    const names = visibleFields(this.bound.get(frame)?.[0]?.fields ?? []).map(({ name }) => name);
    return (names.length > 0 ? names : ['*']).map((name) => reference([name], this.find(frame, [name], fields)));
  }

  private fileOf(sides: readonly Relation[]): Column {
    const here = sides.flatMap(({ plan }) => columnsOf(plan));
    const [file, another] = this.files.filter((column) => usesOnly(column, here));
    if (file && !another) return file;
    throw new QueryError(
      'BAD_QUERY',
      `inputFileName() needs rows that come from one table's files, and these come from ${file ? 'several tables' : 'none'}; add it as a column right after the table is read`,
    );
  }
}

function refuseSeed(): never {
  throw new QueryError('BAD_QUERY', 'rand() takes no seed in this place; add it as a column first');
}

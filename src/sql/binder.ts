import { present, QueryError, unsupported } from '../common/errors.js';
import { mapInOrder } from '../common/lists.js';
import { foldName, sameName } from '../common/quote.js';
import { type Database, DuckError } from '../duckdb/database.js';
import { type OpenContext, SchemaSurprise, type Table, type TableOpener } from '../formats/table.js';
import { estimate } from '../plan/estimate.js';
import { type Column, ColumnMaker, type Comparison, type Expr, operation } from '../plan/expr.js';
import { columnsOf, type Fold, type JoinHint, type JoinType, type Plan, type Ref } from '../plan/nodes.js';
import { optimize } from '../plan/optimize.js';
import type { SelectAst } from './ast.js';
import { bindExpr } from './bind-expr.js';
import { joinRelations } from './bind-join.js';
import { bindSelectOver } from './bind-select.js';
import { compileSql, refuseUngrouped } from './compile.js';
import { compute } from './computed.js';
import { bindConditions, typeEqualities } from './conditions.js';
import { type BindContext, refusalIn, scanOf } from './context.js';
import { type Dialect, DUCKDB } from './dialect.js';
import { FrameColumns, seedsIn, withoutMarkers } from './frame-columns.js';
import { sortKey } from './grouping.js';
import { withDraw } from './samples.js';
import { type Relation, visibleFields } from './scope.js';
import { unionOf } from './set-operations.js';
import { Typer } from './typer.js';

/** Rows that are not planned until they are needed. Each call gives columns with new ids. */
export type View = ((binder: Binder) => Promise<Relation>) &
  /** The tables that it is sure to scan, which can then be opened side by side. */
  Readonly<{ tables?: () => readonly (() => Promise<TableOpener>)[] }>;

/** Says that `view` scans whatever its `inputs` do. */
export function viewOver(inputs: readonly View[], view: View): View {
  return Object.assign(view, { tables: () => [...new Set(inputs.flatMap((input) => input.tables?.() ?? []))] });
}

export type JoinOn = Readonly<{
  using?: readonly string[];
  natural?: boolean;
  /** Expressions that must be equal, each over its own side. */
  pairs?: readonly (readonly [string, string])[];
  condition?: string;
  /** Makes it an as-of join, on these two expressions. */
  nearest?: Readonly<{ left: string; op: Comparison; right: string }>;
}>;

/** Builds one query's plan from SQL text and from the steps of a DataFrame, whose expressions are SQL text too. */
export class Binder {
  /** The table of each scan, by its id. */
  readonly scanned = new Map<number, Table>();
  readonly database: Database;
  readonly frames = new FrameColumns();
  private readonly ahead: Promise<unknown>[] = [];
  private readonly definitions: Plan[] = [];
  readonly base: BindContext;

  constructor(
    private readonly context: OpenContext & Readonly<{ runFirst?(view: View): Promise<(string | null)[]> }>,
    private readonly opened: Map<TableOpener, Promise<Table>>,
    startedAt: string,
    folds: ReadonlyMap<string, Fold> = new Map(),
    readonly dialect: Dialect = DUCKDB,
  ) {
    const { database } = context;
    this.database = database;
    const [typer, columns, scan] = [new Typer(database), new ColumnMaker(), (open: TableOpener) => this.scan(open)];
    this.base = {
      database,
      dialect,
      typer,
      columns,
      startedAt,
      folds,
      scan,
      share: (plan) => this.share(plan),
      runFirst: (plan, column) => this.runFirst(plan, column),
      tables: new Map(),
      parameters: new Map(),
      refuse: refusalIn(''),
    };
  }

  async scan(open: TableOpener): Promise<Relation> {
    const table = await this.open(open);
    this.scanned.set(this.scanned.size + 1, table);
    return scanOf(table, { id: this.scanned.size, tableId: [...this.opened.keys()].indexOf(open) }, this.base.columns);
  }

  /** Begins to open a view's tables. A failure is reported when the table is scanned. */
  openAhead({ tables }: View): void {
    for (const make of tables?.() ?? [])
      this.ahead.push(
        make()
          .then((open) => this.open(open))
          .catch(() => undefined),
      );
  }

  /** Resolves once no table is being opened any more. */
  async rest(): Promise<void> {
    await Promise.all(this.ahead);
  }

  private open(open: TableOpener): Promise<Table> {
    if (!this.opened.has(open)) this.opened.set(open, open(this.context));
    return present(this.opened.get(open));
  }

  /** A whole SELECT. `parameters` has the SQL of each one's value, by its number or name. */
  sql(
    text: string,
    views: ReadonlyMap<string, View>,
    parameters: ReadonlyMap<string, string> = new Map(),
  ): Promise<Relation> {
    return this.compile(text, views, parameters, this.dialect);
  }

  /** A whole SELECT that Dovetail wrote around the user's text, in the dialect's spelling. */
  generated(text: string, views: ReadonlyMap<string, View>): Promise<Relation> {
    const parse: Dialect['parse'] = (database, sql, own) => this.dialect.parse(database, sql, own, true);
    return this.compile(text, views, new Map(), { ...this.dialect, parse });
  }

  private compile(
    text: string,
    views: ReadonlyMap<string, View>,
    parameters: ReadonlyMap<string, string>,
    dialect: Dialect,
  ): Promise<Relation> {
    const { inCatalog } = this.context;
    const viewOf = (name: string): View | undefined => {
      const open = name.includes('.') ? inCatalog?.(name) : undefined;
      const inner = open && Object.assign((binder: Binder) => binder.scan(open), { tables: () => [async () => open] });
      return [...views].find(([known]) => sameName(known, name))?.[1] ?? inner;
    };
    const find = (name: string) => {
      const view = viewOf(name);
      if (view) this.openAhead(view);
      return view && (() => view(this));
    };
    const values = new Map([...parameters].map(([name, value]) => [foldName(name), value]));
    const context = { ...this.base, dialect, parameters: values, refuse: refusalIn(text) };
    return asMistake(compileSql(text, { known: [...views.keys()], find }, context));
  }

  /** A SELECT without FROM, over `input`. A column that only passes through keeps its table's name. */
  select(input: Relation, text: string, dialect = this.dialect): Promise<Relation> {
    const bind = async (ast: SelectAst, context: BindContext, [rows = input]: readonly Relation[]) => {
      const relation = await bindSelectOver(rows, ast, context);
      refuseUngrouped(relation);
      return relation;
    };
    return this.overText(text, [input], bind, { dialect, mayDraw: true });
  }

  alias(input: Relation, table: string): Relation {
    return { ...input, fields: visibleFields(input.fields).map(({ name, column }) => ({ name, table, column })) };
  }

  hint(input: Relation, hint: JoinHint['strategy']): Relation {
    return { ...input, hint };
  }

  async join(
    left: Relation,
    right: Relation,
    type: JoinType,
    { using = [], natural = false, pairs = [], condition, nearest }: JoinOn = {},
  ): Promise<Relation> {
    this.frames.noteJoined(left, right);
    const equalities = await mapInOrder(pairs, async ([a, b]) => {
      const equality = await asMistake(
        this.base.dialect.compare('=', await this.expr(left, a), await this.expr(right, b), this.base),
      );
      return asMistake(this.base.typer.typeOf(equality).then(() => typeEqualities(equality, this.base)));
    });
    const fields = [...left.fields, ...right.fields];
    const more =
      condition === undefined
        ? []
        : await this.overText(`SELECT (${condition}\n)`, [left, right], (ast, context) =>
            bindConditions(present(ast.select_list[0]), { context, fields }),
          );
    const bound =
      nearest && operation(nearest.op, await this.expr(left, nearest.left), await this.expr(right, nearest.right));
    const inequalities = bound ? [await asMistake(typeEqualities(bound, this.base))] : [];
    const conditions = [...equalities, ...more, ...inequalities];
    return asMistake(
      joinRelations(
        { left, right },
        type,
        { using, natural, conditions, isAsOf: nearest && 'inConditions' },
        this.base,
      ),
    );
  }

  /** UNION ALL. By name, a column that an input lacks is null. */
  union(inputs: readonly Relation[], { byName = false } = {}): Promise<Relation> {
    return asMistake(unionOf(inputs, byName, this.base));
  }

  /** With no keys, rows are dealt out evenly. */
  async repartition(input: Relation, partitions: number | undefined, keys: readonly string[]): Promise<Relation> {
    const { plan, columns } = await asMistake(
      compute(input.plan, await mapInOrder(keys, (key) => this.expr(input, key)), this.base),
    );
    return { fields: input.fields, plan: { kind: 'repartition', input: plan, keys: columns, partitions } };
  }

  coalesce(input: Relation, partitions: number): Relation {
    return { ...input, plan: { kind: 'repartition', input: input.plan, keys: [], partitions, onlyMerges: true } };
  }

  sortWithinPartitions(input: Relation, order: string): Promise<Relation> {
    return this.overText(`SELECT 1 ORDER BY ${order}`, [input], async ({ modifiers }, context) => {
      const orders = modifiers.flatMap((modifier) => (modifier.type === 'ORDER_MODIFIER' ? modifier.orders : []));
      const keys = await mapInOrder(orders, async (key) =>
        sortKey(await bindExpr(key.expression, { context, fields: input.fields }), key, context),
      );
      return { fields: input.fields, plan: { kind: 'sort', local: true, input: input.plan, order: keys } };
    });
  }

  /** Runs the user's function `name` over each task's rows. */
  mapPartitions(input: Relation, name: string, output: readonly Readonly<{ name: string; type: string }>[]): Relation {
    const args = visibleFields(input.fields).map((field) => ({ name: field.name, column: field.column }));
    const columns = output.map((field) => this.base.columns.make(field.name, field.type));
    return {
      plan: { kind: 'mapPartitions', input: input.plan, name, args, columns },
      fields: columns.map((column) => ({ name: column.name, column })),
    };
  }

  /** A finished plan, with the definitions of all that it shares. Each may use those before it. */
  withDefinitions(plan: Plan): Plan {
    return this.definitions.reduceRight<Plan>(
      (input, definition, id) => ({ kind: 'with', id, definition, input }),
      plan,
    );
  }

  /** The job reads the tables as they were opened here, so that both see one version of each. */
  private async runFirst(plan: Plan, column: Column): Promise<(string | null)[]> {
    if (!this.context.runFirst)
      throw unsupported(
        'a PIVOT that finds its own values in a job that the state machine plans',
        'list the values with IN, or start the job with the command or a Session',
      );
    if ([...this.scanned.values()].some(({ isSampled }) => isSampled))
      throw new SchemaSurprise('a PIVOT needs every column of its tables');
    return this.context.runFirst(async ({ scanned }) => {
      for (const [id, table] of this.scanned) scanned.set(id, table);
      return { plan: this.withDefinitions(plan), fields: [{ name: column.name, column }] };
    });
  }

  private share(plan: Plan): (outputs: Ref['outputs']) => Plan {
    const id = this.definitions.push(plan) - 1;
    const { rows } = estimate(
      optimize({ plan, result: columnsOf(plan).map((column) => ({ name: column.name, column })) }).plan,
    );
    return (outputs) => ({ kind: 'ref', id, outputs, rows });
  }

  private expr(input: Relation, text: string): Promise<Expr> {
    return this.overText(`SELECT (${text}\n)`, [input], (ast, context) =>
      bindExpr(present(ast.select_list[0]), { context, fields: input.fields }),
    );
  }

  /**
   * Parses expressions over the rows of `sides`. With `mayDraw`, the one side is given any seeded random numbers that they
   * use. The text is not the user's as a whole, so a refusal gives no position in it.
   */
  async overText<T>(
    text: string,
    sides: readonly Relation[],
    bind: (ast: SelectAst, context: BindContext, sides: readonly Relation[]) => Promise<T>,
    { dialect = this.dialect, mayDraw = false } = {},
  ): Promise<T> {
    const shown = withoutMarkers(text).slice(0, 300);
    const { ast } = await dialect.parse(this.database, text, this.base.folds, true).catch((error: unknown) => {
      throw error instanceof QueryError
        ? new QueryError(error.code, `${error.message.replace(/ \(line \d+, column \d+\)$/, '')} in: ${shown}`)
        : error;
    });
    if (ast.type !== 'SELECT_NODE' || ast.from_table.type !== 'EMPTY')
      throw new QueryError('BAD_QUERY', `expected only expressions in: ${shown}`);
    const draws = new Map<string, Column>();
    let [rows] = sides;
    const [seed, another] = mayDraw ? seedsIn(ast) : [];
    if (another) throw new QueryError('BAD_QUERY', 'one step can use one seed for rand(); add each number as a column');
    if (rows && seed) {
      const [{ order }, { draw, ...drawn }] = [rows, withDraw(rows, BigInt(seed), this.base)];
      rows = order ? { ...drawn, order, plan: { kind: 'sort', input: drawn.plan, order } } : drawn;
      draws.set(seed, draw);
    }
    const drawn = rows && seed ? [rows] : sides;
    this.frames.resolve(ast, drawn, draws);
    const refuse: BindContext['refuse'] = (what, _, wayOut) => this.base.refuse(what, undefined, wayOut);
    return asMistake(bind(ast, { ...this.base, dialect, refuse }, drawn));
  }
}

export function asMistake<T>(binding: Promise<T>): Promise<T> {
  return binding.catch((error: unknown) => {
    throw error instanceof DuckError && error.isMistake ? new QueryError('BAD_QUERY', error.message) : error;
  });
}

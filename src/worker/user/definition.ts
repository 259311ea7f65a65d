export type Callable = (...args: unknown[]) => unknown;

/** `id` is the name in generated SQL, and `name` the one in messages. */
type Named = Readonly<{ id: string; name: string }>;

/** Unless `nulls` is set, the code never sees a row that has a null argument. */
export type Signature = Readonly<{ parameters: readonly string[]; returns: string; nulls: boolean }>;

export type Accumulator = Readonly<{ start: Callable; add: Callable; merge: Callable; finish?: Callable }>;

/** `concurrency` is set if the code is async, and is the most calls that a worker has under way. */
export type ScalarDefinition = Named & Signature & Readonly<{ kind: 'scalar'; code: Callable; concurrency?: number }>;
export type AggregateDefinition = Named & Signature & Readonly<{ kind: 'aggregate'; code: Accumulator }>;
export type RowsDefinition = Named &
  Readonly<{
    kind: 'flatMap' | 'mapPartitions';
    code: Callable;
    columns: readonly Readonly<{ name: string; required: boolean }>[];
  }>;

/** A user's function, as both the planner and a worker see it. */
export type Definition = ScalarDefinition | AggregateDefinition | RowsDefinition;

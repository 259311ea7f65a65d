// Compiled, never run: api-types.test.ts checks it against the built declarations.
import {
  avg,
  broadcast,
  type Column,
  coalesce,
  col,
  collectList,
  count,
  type DataFrame,
  defineJob,
  desc,
  explode,
  expr,
  lag,
  lit,
  max,
  posexplode,
  type Row,
  rank,
  Session,
  split,
  sum,
  timeWindow,
  upper,
  type Value,
  Window,
  when,
} from 'dovetail-join';

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
declare function rows<Wanted>(): <R>(
  frame: DataFrame<R>,
  ...mismatch: Same<R, Wanted> extends true ? [] : [got: R]
) => void;

const session = new Session();
const orders = session.read.parquet('orders', {
  schema: { id: 'BIGINT NOT NULL', user: 'INTEGER NOT NULL', total: 'DECIMAL(9,2)', tags: 'VARCHAR[]' },
});
const users = session.createDataFrame([{ user: 1, name: 'Ada' }]);
const loose = session.read.csv('flights.csv');
const slim = orders.select('id', 'user');

rows<{ id: bigint; user: number; total: string | null; tags: (string | null)[] | null }>()(orders);
rows<{ user: number; name: string }>()(users);
rows<{ at: string; n: number | null }>()(session.createDataFrame<{ at: Date; n?: number }>([]));
rows<{ on: boolean | null }>()(session.createDataFrame([], { on: 'boolean' }));
rows<Row>()(loose);
// @ts-expect-error The check itself can fail.
rows<{ user: number; name: string | null }>()(users);

rows<{ id: bigint; who: number }>()(orders.select('id', col('user').as('who')));
rows<{ id: bigint; user: number; next: number }>()(slim.select('*', col('user').plus(1).as('next')));
rows<{ id: string | null }>()(orders.select(col('id').cast('VARCHAR')));
rows<{ tag: string | null }>()(orders.select(explode('tags').as('tag')));
rows<{ tags: string | null }>()(orders.select('tags').explode('tags'));
rows<{ id: bigint; user: string }>()(slim.withColumn('user', when(col('user').gt(1), 'old').otherwise('new')));
rows<{ id: bigint; buyer: number }>()(slim.withColumnRenamed('user', 'buyer'));
rows<{ id: bigint }>()(slim.drop('user'));
rows<{ id: number | null; user: number }>()(slim.cast({ id: 'DOUBLE' }));
rows<{ total: string }>()(orders.select('total').na.fill({ total: 0 }));
rows<{ id: bigint | null; user: number; name: string | null }>()(
  slim.unionByName(users, { allowMissingColumns: true }),
);
rows<{ id: bigint; user: number; place: bigint; before: bigint | null }>()(
  slim.withColumns({ place: rank().over(Window.partitionBy('user').orderBy(desc('id'))), before: lag('id').over() }),
);

rows<{ user: number; id: bigint; name: string }>()(slim.join(broadcast(users), { on: 'user' }));
rows<{ user: number; id: bigint; name: string | null }>()(slim.join(users, { on: ['user'], type: 'left' }));
rows<{ user: number; id: bigint | null; name: string }>()(slim.join(users, { on: 'user', type: 'right' }));
rows<{ user: number; id: bigint | null; name: string | null }>()(slim.join(users, { on: 'user', type: 'full' }));
rows<{ id: bigint; user: number }>()(slim.join(users, { on: 'user', type: 'left_anti' }));
rows<{ id: bigint; user: number; name: string | null; user_1: number | null }>()(
  slim.join(users, { on: { id: 'user' }, type: 'left' }),
);
rows<{ id: bigint; user: number; name: string; user_1: number }>()(slim.join(users, { on: col('id').gt(col('name')) }));
rows<{ id: bigint; user: number; name: string }>()(slim.crossJoin(users.drop('user')));

rows<{ user: number; n: bigint; spent: string | null; mean: number | null; last: bigint | null; ids: bigint[] }>()(
  orders
    .groupBy('user')
    .agg({ n: count(), spent: sum('total'), mean: avg('total'), last: max(col('id')), ids: collectList('id') }),
);
rows<{ user: number | null; count: bigint }>()(orders.rollup('user').count());
rows<{ id: bigint; pos: number; tag: string | null }>()(orders.select('id', posexplode('tags', 'pos', 'tag')));
rows<{ window: { start: string; end: string }; count: bigint }>()(loose.groupBy(timeWindow('at', '1 day')).count());
rows<{ id: bigint; what: string; amount: Value }>()(slim.unpivot(['id'], ['user'], 'what', 'amount'));
rows<{ a: Value; b: Value }>()(slim.toDF('a', 'b'));
rows<{ id: bigint; user: number }>()(
  slim.randomSplit([1, 1])[1].sample({ fraction: 0.5 }).except(slim).sort('id').offset(1),
);
rows<{ id: bigint }>()(slim.transform((frame) => frame.select(slim.col('id'))));
rows<{ user: number; id: bigint; id_1: bigint | null }>()(slim.joinAsOf(slim, { on: 'id', by: 'user', type: 'left' }));
// @ts-expect-error There is no such column.
slim.col('total');
rows<{ n: bigint }>()(orders.agg(count('*').as('n')));
rows<{ big: string | null; count: bigint }>()(users.groupBy(upper('name').as('big')).count());

// @ts-expect-error A wrong name, in each place that takes one.
orders.select('totl');
// @ts-expect-error
orders.select(col('totl').as('total'));
// @ts-expect-error
orders.filter(col('id').gt(1).and(col('totl').isNull()));
// @ts-expect-error
slim.filter(col('id').gt(col('user')).or(col('total').isNull()));
// @ts-expect-error
orders.withColumn('x', coalesce('total', 'totl', lit(0)));
// @ts-expect-error
orders.withColumn('x', rank().over(Window.partitionBy('usr')));
// @ts-expect-error
orders.orderBy(desc('totl'));
// @ts-expect-error
orders.groupBy('usr');
// @ts-expect-error
orders.groupBy('user').agg({ spent: sum('totl') });
// @ts-expect-error
orders.agg({ n: count('totl') });
// @ts-expect-error
orders.groupBy('user').count().select('total');
// @ts-expect-error
orders.drop('totl');
// @ts-expect-error
orders.cast({ id: 'DOUBLE', totl: 'DOUBLE' });
// @ts-expect-error
orders.join(users, { on: 'id' });
// @ts-expect-error
orders.join(users, { on: { user: 'nme' } });
// @ts-expect-error
orders.join(users, { on: { user: 'user', usr: 'name' } });
// @ts-expect-error
orders.join(users, { on: col('id').eq(col('nme')) });
// @ts-expect-error
orders.select(col('id').desc());

// Without a schema any name goes, and what is added keeps its type.
const joined = loose.filter(col('distance').gt(300)).join(loose, { on: { origin: 'iata' }, type: 'inner' });
rows<{ region: string | null; flights: bigint }>()(
  joined.withColumn('region', upper('state')).groupBy('region').agg({ flights: count() }),
);
rows<{ any: Value; word: Value }>()(
  joined.drop('x').withColumnRenamed('a', 'b').select('any', explode('words').as('word')),
);
rows<{ name: string | null; other: Value }>()(loose.join(users, { on: 'user', type: 'left' }).select('name', 'other'));
rows<{ name: string; other: Value }>()(users.join(loose, { on: 'user' }).select('name', 'other'));
rows<{ word: string }>()(loose.select(explode(split('line', ' ')).as('word')));
rows<{ id: bigint; user: number; x: Value }>()(slim.withColumn('x', expr('id + 1')));
rows<{ id: bigint; user: number; x: number }>()(slim.withColumn('x', expr<number>('user + 1')));
rows<{ n: bigint }>()(session.sql<{ n: bigint }>('SELECT count(*) AS n FROM t'));
orders.select(upper('tags')).select('whatever');
orders.alias('o').select('o.id');

// Code that is written for any frame, or any column, takes typed ones.
declare const names: string[];
loose
  .select(...names)
  .groupBy(...names)
  .count()
  .select('y');
loose
  .join(loose, { on: names })
  .drop(...names)
  .select('x');
const positive = (column: Column): Column => column.gt(0);
orders.filter(positive(col('total')));
export const frames: DataFrame[] = [
  orders,
  users,
  joined,
  slim.join(users, { on: 'user', type: 'left' }),
  loose.withColumn('a', lit(1)),
];

// A job may return frames of different types, or none.
defineJob(({ args }) => (args.all ? orders : args.few ? users : undefined));
defineJob({ args: { all: true } }, async ({ args }) => (args.all ? orders : users));

import { expect, test } from 'vitest';
import { GlueRegistry } from '../../src/catalogs/glue/registry.js';

const NAME = { namespace: ['sales'], name: 'orders' };
const ROOT = 's3://data/orders';

/** One table of Glue. It keeps to the sizes of batches, and `loses` the reply to one action. */
function fakeGlue(loses) {
  const state = { partitions: new Map() };
  const within = (most, items) => (items.length <= most ? items : expect.fail(`a batch of ${items.length}`));
  const actions = {
    GetTable: () => ({ Table: state.table }),
    CreateTable({ TableInput }) {
      if (state.table) throw Object.assign(new Error(), { name: 'AlreadyExistsException' });
      state.table = TableInput;
    },
    GetPartitions: ({ Segment }) => ({ Partitions: Segment?.SegmentNumber ? [] : [...state.partitions.values()] }),
    BatchGetPartition: ({ PartitionsToGet }) => ({
      Partitions: within(1000, PartitionsToGet).flatMap(({ Values }) => state.partitions.get(String(Values)) ?? []),
    }),
    BatchCreatePartition({ PartitionInputList }) {
      for (const each of within(100, PartitionInputList)) state.partitions.set(String(each.Values), each);
    },
    BatchDeletePartition({ PartitionsToDelete }) {
      for (const { Values } of within(25, PartitionsToDelete)) state.partitions.delete(String(Values));
    },
  };
  const send = async ({ constructor: { name }, input }) => {
    const reply = actions[name.replace(/Command$/, '')](input) ?? {};
    if (name === `${loses}Command`) throw new Error('socket hang up');
    return reply;
  };
  const registry = new GlueRegistry({ call: (_, work) => work({ send }) });
  const columns = ['n', 'day'].map((name) => ({ name, type: 'INTEGER' }));
  const register = (days, isReplaced) =>
    registry.register(NAME, ROOT, {
      ...{ format: 'parquet', columns, partitionBy: ['day'], isReplaced },
      partitions: days.map((day) => `day=${day}`),
    });
  return { state, register, days: () => [...state.partitions.keys()].map(Number).sort((a, b) => a - b) };
}

const upTo = (count) => [...Array(count).keys()];

test('an append adds partitions, and an overwrite drops those that it left empty', async () => {
  const { register, days } = fakeGlue();
  await register(upTo(150), false);
  await register([149, 150], false);
  expect(days()).toEqual(upTo(151));
  await register([3, 200], true);
  expect(days()).toEqual([3, 200]);
});

test('a table is made once, though the reply is lost', async () => {
  const { register, days } = fakeGlue('CreateTable');
  await register([1], false);
  expect(days()).toEqual([1]);
});

test('a partition that Glue has elsewhere is not passed over in silence', async () => {
  const { register, state } = fakeGlue();
  await register([1], false);
  state.partitions.get('1').StorageDescriptor.Location = 's3://data/elsewhere';
  await expect(register([1], false)).rejects.toThrow(/Athena will not see its new rows/);
});

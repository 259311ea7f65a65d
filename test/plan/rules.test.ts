// Each file in test/plan/rules/ holds cases: a comment, `fires=` or `skips=` with a rule's name, a query, and its plan.
import fs from 'node:fs';
import { beforeAll, describe, expect, test } from 'vitest';
import { openContext, sqlRequest } from '../../src/job/prepare.js';
import { optimize, RULES } from '../../src/plan/optimize.js';
import { planLines } from '../../src/plan/print.js';
import { Binder } from '../../src/sql/binder.js';
import { Stores } from '../../src/store/stores.js';
import { generate, useSandbox } from '../support/sandbox.js';

const box = useSandbox();
const folder = new URL('rules/', import.meta.url);

const files = fs.readdirSync(folder).map((name) => {
  const blocks = fs.readFileSync(new URL(name, folder), 'utf8').trim().split('\n\n');
  const cases = blocks.map((block) => {
    const [, title, verb, rule, sql, plan = ''] =
      /^# (.*)\n(fires|skips)=(\w+)\n([\s\S]*?)\n----(?:\n([\s\S]*))?$/.exec(block);
    return { title, verb, rule, sql, plan };
  });
  return { name, cases };
});

beforeAll(async () => {
  await box.table('orders', generate(30, 2, 'i AS id, nullif(i % 8, 5)::INTEGER AS buyer, i * 7 % 100 AS total'));
  await box.table('users', generate(6, 2, `i + 2 AS uid, ['Ada', 'Bo', NULL][i % 3 + 1] AS name, i * 10 AS age`));
  await box.table('towns', generate(4, 1, `i * 10 AS tid, 't' || i AS town`));
});

describe.each(files)('$name', ({ name, cases }) => {
  test.each(cases)('$title', async (each) => {
    const fired = new Set();
    const context = { ...openContext(new Stores(), box.reader, {}), depth: 'files' };
    const binder = new Binder(context, new Map(), '2031-01-01');
    const bound = await sqlRequest(each.sql, box.tables).view(binder);
    const query = { plan: binder.withDefinitions(bound.plan), result: bound.fields };
    const plan = planLines(optimize(query, (rule) => fired.add(rule.name)).plan).join('\n');
    // UPDATE_PLANS=1 writes the plans into the files, for review in the diff.
    if (process.env.UPDATE_PLANS) {
      each.plan = plan;
      const blocks = cases.map((c) => `# ${c.title}\n${c.verb}=${c.rule}\n${c.sql}\n----\n${c.plan}\n`);
      fs.writeFileSync(new URL(name, folder), blocks.join('\n'));
    }
    expect(plan).toBe(each.plan);
    expect(fired.has(each.rule)).toBe(each.verb === 'fires');
    if (!each.sql.includes('random()')) await box.compare(each.sql, { splitSize: 1 });
  });
});

test('every rule has a case where it fires and one where it does not, and no case names another', () => {
  const covered = new Set(files.flatMap(({ cases }) => cases.map(({ verb, rule }) => `${verb}=${rule}`)));
  expect(covered).toEqual(new Set(RULES.flatMap(({ name }) => [`fires=${name}`, `skips=${name}`])));
});

// These need no server, but start too many processes for `npm test`.
import fs from 'node:fs';
import { test } from 'vitest';
import { blocksOf, follow, openingOf } from '../support/manual.js';
import { useSandbox } from '../support/sandbox.js';

const box = useSandbox();
const PAGES =
  'architecture cli csv files incremental joins lake lake-writing memory optimizer reliability report security sql';

async function onSampleTables(blocks) {
  const cwd = fs.mkdtempSync(box.path('project-'));
  const [{ code }] = blocksOf('docs/getting-started.md', 'Query some files');
  await follow([{ language: 'sh', code: code.match(/^printf .*/gm).join('\n') }], cwd);
  await follow(blocks, cwd);
}

test.each(PAGES.split(' '))('the first example of docs/%s.md runs', (page) =>
  onSampleTables(openingOf(`docs/${page}.md`)),
);

test.each([
  ['docs/cli.md', 'One stage at a time'],
  ['docs/joins.md', 'Skew'],
])('the example in %s under "%s" runs', (page, title) => onSampleTables(blocksOf(page, title)));

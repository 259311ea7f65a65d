// These need no server, but start too many processes for `npm test`.
import fs from 'node:fs';
import { test } from 'vitest';
import { blocksOf, follow, openingOf } from '../support/manual.js';
import { useSandbox } from '../support/sandbox.js';

const box = useSandbox();
const PAGES = 'csv files incremental lake lake-writing memory optimizer reliability report security';

test.each(PAGES.split(' '))('the first example of docs/%s.md runs on the sample tables', async (page) => {
  const cwd = fs.mkdtempSync(box.path('project-'));
  const [{ code }] = blocksOf('docs/getting-started.md', 'Query some files');
  await follow([{ language: 'sh', code: code.match(/^printf .*/gm).join('\n') }], cwd);
  await follow(openingOf(`docs/${page}.md`), cwd);
});

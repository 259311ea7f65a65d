import fs from 'node:fs';
import { expect, test } from 'vitest';
import { Stores } from '../../src/store/stores.js';
import { resolveUri } from '../../src/store/uri.js';
import { useSandbox } from '../support/sandbox.js';
import { storeContract } from '../support/store-contract.js';

const box = useSandbox();

storeContract(() => ({ store: new Stores(), folder: fs.mkdtempSync(box.path('store-')), box }));

test('a link to a parent folder does not make a listing endless', async () => {
  box.write('loop/a', 'x');
  fs.symlinkSync(box.path('loop'), box.path('loop/again'));
  expect(await new Stores().list(box.path('loop'))).toHaveLength(1);
});

test('locations are resolved', () => {
  expect(resolveUri('s3a://bucket/a b/')).toBe('s3://bucket/a b');
  expect(resolveUri('file:///a%20b/')).toBe('/a b');
  expect(() => resolveUri('gs://bucket/a')).toThrow(/give a path or s3/);
});

import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { withDatabase } from '../../src/duckdb/borrow.js';
import { Database } from '../../src/duckdb/database.js';
import { registerScalar } from '../../src/worker/user/scalar.js';
import { useSandbox } from '../support/sandbox.js';

const box = useSandbox();

const STATE = `SELECT current_database(), current_schema(), current_schemas(true),
  (SELECT list(database_name || '.' || schema_name ORDER BY database_name, schema_name) FROM duckdb_schemas()),
  (SELECT count(*) FROM duckdb_tables()), (SELECT count(*) FROM duckdb_views() WHERE NOT internal),
  (SELECT count(*) FROM duckdb_functions() WHERE function_name LIKE 'mine%'), (SELECT count(*) FROM duckdb_variables())`;

async function stateOfNew() {
  const database = await Database.open(box.path('new'), { threads: 1 });
  return database.texts(STATE).finally(() => database.close());
}

test('a database that is lent again is as empty as a new one, and as confined', async () => {
  const first = await withDatabase(async (database) => {
    fs.writeFileSync(path.join(database.folder, 'left'), '');
    await database.run(`
      CREATE TABLE t AS SELECT 1; CREATE SCHEMA s; CREATE VIEW s.v AS SELECT 1; CREATE TEMP VIEW w AS SELECT 1;
      CREATE MACRO mine1() AS 1; CREATE TEMP MACRO mine2() AS 1; SET VARIABLE x = 1;
      ATTACH ':memory:' AS "it's ""odd"""; CREATE VIEW "it's ""odd""".v AS SELECT 1`);
    return database;
  });
  expect(fs.existsSync(first.folder)).toBe(false);
  await withDatabase(async (database) => {
    expect(database).toBe(first);
    expect(fs.readdirSync(database.folder)).toEqual([]);
    expect(await database.texts(STATE)).toEqual(await stateOfNew());
    await expect(database.run(`FROM read_text('${box.write('outside', 'x')}')`)).rejects.toThrow('disabled');
    // Another connection must find the same default database.
    await database.run('CREATE TABLE t AS SELECT 2');
    expect(await database.beside((other) => other.text('FROM t'))).toBe('2');
  });
});

test("one that was given a user's function is not lent again", async () => {
  await withDatabase((database) =>
    registerScalar(database, { id: 'mine', name: 'mine', parameters: [], returns: 'INTEGER', code: () => 1 }),
  );
  expect(await withDatabase((database) => database.texts(STATE))).toEqual(await stateOfNew());
});

test('nor is one whose work failed, or whose folder someone else has made', async () => {
  let failed;
  const fail = async (database) => {
    failed = database;
    throw new Error('no');
  };
  await expect(withDatabase(fail)).rejects.toThrow('no');
  const { folder } = await withDatabase(async (database) => database);
  expect(folder).not.toBe(failed.folder);
  fs.mkdirSync(folder);
  expect(await withDatabase(async (database) => database.folder)).not.toBe(folder);
  fs.rmdirSync(folder);
});

test('borrowers at the same time each have their own', async () => {
  const own = (i) =>
    withDatabase(async (database) => {
      await database.run(`CREATE TABLE t AS SELECT ${i}`);
      return Number(await database.text('FROM t'));
    });
  for (let round = 0; round < 2; round++) expect(await Promise.all([0, 1, 2, 3].map(own))).toEqual([0, 1, 2, 3]);
});

// Fills in the flags that were not given: from the environment, and failing that from the config file.

import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import type { Command, Option } from 'commander';
import { messageOf, QueryError, suggest, systemCode } from '../common/errors.js';
import { isPlainObject } from '../common/value.js';
import { TUNING_KEYS } from '../stages/settings.js';

const CONFIG_FILE = 'dovetail.config.json';

/** What holds for many commands. What one query reads and writes, or whether it may overwrite, is never implied. */
const SETTINGS = [
  'store',
  'endpoint',
  'catalog',
  'runner',
  'stack',
  'outputs',
  'workers',
  'workerMemory',
  'attempts',
  'quiet',
  ...TUNING_KEYS,
];
const PATHS = ['store', 'outputs'];

/** `where` names the place that a value came from, for an error. */
type Found = Readonly<{ text: string; where: string }>;
type Source = (name: string) => Found | undefined;

const fromEnvironment: Source = (name) => {
  const variable = `DOVETAIL_${name.replace(/[A-Z]/g, '_$&').toUpperCase()}`;
  const text = process.env[variable];
  return text ? { text, where: variable } : undefined;
};

export function applySettings(command: Command): void {
  const file: string | undefined = command.getOptionValue('config') ?? fromEnvironment('config')?.text;
  // A job that is already planned has its budget, which only the flag replaces.
  const isPlanning = command.options.some(({ long }) => long === '--out');
  const names = SETTINGS.filter((name) => isPlanning || name !== 'maxCost');
  for (const source of [fromEnvironment, fromFile(file)]) {
    const { runner = 'local', stack, outputs, store } = command.opts();
    // A deployment has a store of its own, so a choice of either overrules a weaker choice of the other.
    const overruled =
      runner !== 'local' || (stack ?? outputs) ? ['store'] : store ? ['runner', 'stack', 'outputs'] : [];
    for (const option of command.options) {
      const name = option.attributeName();
      const isOpen = [undefined, 'default'].includes(command.getOptionValueSource(name));
      const found = isOpen && names.includes(name) && !overruled.includes(name) ? source(name) : undefined;
      if (found) command.setOptionValueWithSource(name, parse(option, found), 'config');
    }
  }
}

function parse(option: Option, { text, where }: Found): unknown {
  try {
    if (!option.isBoolean()) return option.parseArg ? option.parseArg<unknown>(text, undefined) : text;
    if (/^(true|1|false|0)$/.test(text)) return text === 'true' || text === '1';
    throw new Error('Give true or false.');
  } catch (error) {
    throw new QueryError('BAD_OPTION', `${where} cannot be "${text}". ${messageOf(error)}`);
  }
}

function fromFile(given: string | undefined): Source {
  const file = given ?? CONFIG_FILE;
  const config = readConfig(file, given !== undefined);
  const unknown = Object.keys(config).find((name) => !SETTINGS.includes(name));
  if (unknown !== undefined)
    throw new QueryError(
      'BAD_OPTION',
      `${file} has the unknown setting "${unknown}"${/^(tables?|read|out|mode|format|stats|report)$/.test(unknown) ? '; only a flag can give that' : suggest(unknown, SETTINGS)}`,
    );
  return (name) => {
    const [value, where] = [config[name], `"${name}" in ${file}`];
    if (value === undefined || value === null) return undefined;
    if (typeof value === 'object' || value === '' || (typeof value === 'boolean' && name !== 'quiet'))
      throw new QueryError('BAD_OPTION', `${where} cannot be ${JSON.stringify(value)}; give what the flag would take`);
    const isPath = PATHS.includes(name) && !String(value).includes('://');
    return {
      text: isPath ? path.resolve(path.dirname(file), String(value).replace(/^~(?=\/)/, os.homedir)) : String(value),
      where,
    };
  };
}

function readConfig(file: string, mustExist: boolean): Record<string, unknown> {
  try {
    const config: unknown = JSON.parse(new TextDecoder().decode(fs.readFileSync(file)));
    if (isPlainObject(config)) return config;
    throw new Error('it is not an object');
  } catch (error) {
    if (systemCode(error) === 'ENOENT' && !mustExist) return {};
    throw new QueryError(
      'BAD_OPTION',
      `cannot read the settings in ${file}: ${messageOf(error)}; it should hold JSON such as {"workers": 4}`,
    );
  }
}

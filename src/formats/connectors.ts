import { present } from '../common/errors.js';
import type { PartReader, PartReaders, TableReader, TableWriter } from './connector.js';
import type { Destination } from './destination.js';
import { folderReader } from './folder/reader.js';
import { singleFileWriter } from './folder/single-file.js';
import { surveyOf } from './folder/survey.js';
import { folderWriter } from './folder/writer.js';
import { GENERATED_PARTS } from './generated.js';
import type { TableSource } from './read-options.js';
import type { Part, TableOpener } from './table.js';

// The first that recognises a table, or accepts a destination, has it. A plain folder comes last.
const READERS: readonly TableReader[] = [folderReader];
const WRITERS: readonly TableWriter[] = [singleFileWriter, folderWriter];

const PARTS: PartReaders = Object.assign({}, GENERATED_PARTS, ...READERS.map(({ parts }) => parts));

/** A table that lies at a location. */
export function storedTable(name: string, source: TableSource): TableOpener {
  return async (context) => {
    const survey = await surveyOf(context, source.uri);
    return present(READERS.find((reader) => reader.recognises(survey))).open(name, source, survey, context);
  };
}

export function readerOf({ format }: Part): PartReader {
  return PARTS[format];
}

export function writerOf(destination: Destination): TableWriter {
  return present(WRITERS.find((writer) => writer.accepts(destination)));
}

import { present } from '../common/errors.js';
import { call, cast, type Expr, literal, sequence, text } from '../plan/expr.js';

const names = (list: string) => new Set(list.trim().split(/\s+/));

/** DuckDB's aggregates, and its macros over them. Asking DuckDB at every start is slow; a test compares the two. */
export const AGGREGATES: ReadonlySet<string> = names(`
  any_value approx_count_distinct approx_quantile approx_top_k arbitrary arg_max arg_max_null arg_max_nulls_last
  arg_min arg_min_null arg_min_nulls_last argmax argmin array_agg avg bit_and bit_or bit_xor bitstring_agg bool_and
  bool_or corr count count_if count_star countif covar_pop covar_samp entropy favg first fsum group_concat histogram
  histogram_exact kahan_sum kurtosis kurtosis_pop last list listagg mad max max_by mean median min min_by mode product
  quantile quantile_cont quantile_disc regr_avgx regr_avgy regr_count regr_intercept regr_r2 regr_slope regr_sxx
  regr_sxy regr_syy reservoir_quantile sem skewness stddev stddev_pop stddev_samp string_agg sum sum_no_overflow
  sumkahan var_pop var_samp variance
  wavg weighted_avg geomean geometric_mean json_group_array json_group_object json_group_structure`);

/** Aggregates whose result follows the order of their input, if only to settle ties. */
export const ORDER_SENSITIVE: ReadonlySet<string> = names(`
  any_value arbitrary array_agg first group_concat last list listagg string_agg mode arg_max arg_max_null argmax max_by
  arg_min arg_min_null argmin min_by`);

/** An aggregate that joins the text of its items with commas. */
export type JsonGroup = Readonly<{ item(args: readonly Expr[]): Expr; whole(joined: Expr): Expr }>;

const asJson = (value: Expr | undefined) => sequence('coalesce(to_json(', present(value), "), 'null')");
const jsonArray = (joined: Expr) => sequence("CAST('[' || ", joined, " || ']' AS JSON)");

/** These are macros, which cannot be given an ORDER BY, so over sorted rows they are spelled out. */
export const JSON_GROUPS: Readonly<Record<string, JsonGroup>> = {
  json_group_array: { item: ([value]) => asJson(value), whole: jsonArray },
  json_group_structure: {
    item: ([value]) => asJson(value),
    whole: (joined) => call('json_extract', call('json_structure', jsonArray(joined)), literal('0')),
  },
  json_group_object: {
    item: ([key, value]) =>
      sequence(
        'coalesce(to_json(',
        cast(present(key), 'VARCHAR'),
        "), error('json_group_object key cannot be NULL')) || ':' || ",
        asJson(value),
      ),
    whole: (joined) => sequence("CAST('{' || ", joined, " || '}' AS JSON)"),
  },
};

/** Functions that take a lambda. Anywhere else, `->` is the JSON operator. */
export const TAKES_LAMBDA: ReadonlySet<string> = names(`
  apply array_apply array_filter array_reduce array_transform filter list_apply list_filter list_reduce list_transform
  reduce`);

/** Functions that turn one row into several. */
export const UNNESTING: ReadonlySet<string> = names('unnest unlist regexp_split_to_table generate_subscripts');

/** Functions that read or change the state of one DuckDB process, which differs from worker to worker. */
export const PROCESS_BOUND: ReadonlySet<string> = names(`
  nextval currval setseed stats write_log getenv getvariable current_setting current_query current_query_id
  current_connection_id current_transaction_id txid_current get_block_size pg_get_viewdef pg_get_constraintdef
  format_type pg_conf_load_time pg_postmaster_start_time json_serialize_plan alias`);

/** The clock functions and keywords in terms of the job's start, so that every task and retry sees the same time. */
export function clockExpr(name: string, args: readonly Expr[], startedAt: string): Expr | undefined {
  const now = cast(text(startedAt), 'TIMESTAMP WITH TIME ZONE');
  const [arg, ...more] = args;
  if (arg) {
    if (more.length > 0) return undefined;
    if (name === 'age') return call('age', cast(now, 'DATE'), arg);
    return name === 'ago' ? call('-', now, cast(arg, 'INTERVAL')) : undefined;
  }
  if (/^(now|current_timestamp|(get_current|transaction)_timestamp)$/.test(name)) return now;
  if (/^(current_date|today)$/.test(name)) return cast(now, 'DATE');
  if (/^(get_)?current_time$/.test(name)) return cast(now, 'TIME WITH TIME ZONE');
  if (/^(current_)?localtimestamp$/.test(name)) return cast(now, 'TIMESTAMP');
  return /^(current_)?localtime$/.test(name) ? cast(cast(now, 'TIMESTAMP'), 'TIME') : undefined;
}

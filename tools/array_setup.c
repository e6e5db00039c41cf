#include "array_setup.h"

#include <math.h>

bool array_load_geometry(const cli_options *o, bl_geometry *geometry, bl_file_set *files,
                         bl_error *error)
{
    if (o->gain && bl_names_match(o->gain, "auto"))
        return bl_fail(error, "--gain auto would change the channels' phases: give a gain");
    if (!isnan(o->angle_deg) && !o->array)
        return bl_fail(error, "--angle needs --array");
    if (o->array && !bl_geometry_load(geometry, o->array, error))
        return bl_fail_in(error, "--array");
    bl_file_set_add(files, o->array && bl_geometry_is_file(o->array) ? o->array : NULL, false);
    bl_file_set_add(files, o->calibration, false);
    return true;
}

/* NULL if none is given. */
static const char *first_beam_option(const cli_options *o)
{
    return o->array             ? "--array"
           : o->calibration     ? "an array's --calibration"
           : o->adaptation >= 0 ? "--adaptation"
           : o->n_constraints   ? "--constraints"
           : o->diversity >= 0  ? "--diversity"
                                : NULL;
}

bool array_load_beams(const cli_options *o, bl_array *array, bl_file_set *files, bl_error *error)
{
    if (o->combiner != BL_COMBINER_GSC)
        return !first_beam_option(o) ||
               bl_fail(error, "%s goes with --combiner gsc: the other combiners do not use it",
                       first_beam_option(o));
    if (!o->array)
        return bl_fail(error, "--combiner gsc needs the geometry, as in --array ula:4:0.5");
    array->adaptation = o->adaptation < 0 ? BL_ADAPT_BLOCK : (bl_adaptation)o->adaptation;
    array->diversity = o->diversity < 0 ? BL_DIVERSITY_MRC : (bl_diversity)o->diversity;
    array->n_constraints = o->n_constraints;
    return array_load_geometry(o, &array->geometry, files, error);
}

bool array_fit_radio(const cli_options *o, const bl_radio_info *info, bl_array *array,
                     bl_error *error)
{
    return !o->array ||
           (bl_geometry_check_channels(&array->geometry, info->n_channels, error) &&
            (!o->calibration || bl_chains_load(o->calibration, &array->chains, info, error)));
}

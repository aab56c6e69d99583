#define PREFIX_LOOKAHEAD @lookahead@ /* the steps of a plan */
#define PREFIX_VIRTUAL_INPUTS @virtual@
#define PREFIX_SIDES @sides@ /* the inequalities of one step */
#define PREFIX_DIRECTIONS @directions@ /* the same, with a range counted once */
#define PREFIX_SITUATION @augmented_states@ /* [x - reference; integrals; reference - target; any last input; 1] */
#define PREFIX_RATES @rates@ /* whether there are rate limits */
#define PREFIX_ROWS (PREFIX_LOOKAHEAD * PREFIX_SIDES)
#define PREFIX_CORRECTIONS (PREFIX_LOOKAHEAD * PREFIX_VIRTUAL_INPUTS)
#define PREFIX_PATH_PIVOTS @path_pivots@L /* after so many, the next start is tried */

/* To change either of these two, define it before every #include of this file. */
#ifndef PREFIX_MAX_PIVOTS
#define PREFIX_MAX_PIVOTS @most_pivots@L /* in one call */
#endif
#ifndef PREFIX_MAX_ACTIVE
#define PREFIX_MAX_ACTIVE @most_active@ /* the rows that may bind at once. The RAM grows with its square */
#endif
#define PREFIX_ROOM (PREFIX_MAX_ACTIVE + 2) /* with Lemke's own variable, and the one that enters */

typedef struct {
    /* The last good plan: its corrections, and the augmented state that it expects at its step `age`. */
    prefix_real plan[PREFIX_CORRECTIONS], expected[PREFIX_SITUATION];
    /* The problem of this call. */
    prefix_real augmented[PREFIX_SITUATION], free_slack[PREFIX_ROWS], cover[PREFIX_ROWS];
    /* The basic multipliers z, the slacks w, and their rates of change along the path. */
    prefix_real z[PREFIX_ROOM], dz[PREFIX_ROOM], w[PREFIX_ROWS], dw[PREFIX_ROWS];
    prefix_real inverse[PREFIX_ROOM][PREFIX_ROOM]; /* of M[held, basic] */
    prefix_real constant[PREFIX_ROOM], miss[PREFIX_ROOM], corrections[PREFIX_CORRECTIONS], gradient[PREFIX_CORRECTIONS];
    int basic[PREFIX_ROOM], held[PREFIX_ROOM], count; /* the z that may move, and the w that are held at zero */
    int guess[PREFIX_ROOM], guesses; /* the rows that are likely to bind */
    int age;
    long pivots_left;
} prefix_workspace;

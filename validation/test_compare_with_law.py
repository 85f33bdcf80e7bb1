from validation.compare_and_tune import against_the_law


def test_against_the_master_equation_alarms_are_seldom_false_and_diffusion_is_caught():
    text, passed = against_the_law(seeds=100, wrong_seeds=5)
    assert passed, text

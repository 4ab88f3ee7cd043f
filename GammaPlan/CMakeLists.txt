slicerMacroBuildScriptedModule(
  NAME GammaPlan
  SCRIPTS GammaPlan.py
  RESOURCES Resources/Icons/GammaPlan.png
  WITH_GENERIC_TESTS
  )

if(BUILD_TESTING)
  slicer_add_python_unittest(SCRIPT GammaPlan.py)
endif()
